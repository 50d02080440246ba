fixtures {
  now = "2026-06-01T10:00:00Z"

  # Ada is on the care team. Ben works in the department, and Cho in others.
  note = {
    type = "note"
    id   = "n1"
    attributes = {
      patient         = { id = "p1", born = "1980-05-05", care_team = [{ id = "ada@general", from = "2026-05-01" }] }
      unit            = "cardiology"
      author          = "ada@general"
      recorded        = "2026-05-20"
      related         = ["e1"]
      confidentiality = "normal"
      topics          = []
      provisions      = []
    }
  }

  permit = { policy = "https://network.example/privacy/2026", type = "permit", purposes = ["treatment"] }
  deny   = { policy = "https://network.example/privacy/2026", type = "deny" }

  visitor = { id = "hal@riverside", organisation = "riverside", roles = ["doctor"] }
  patient = { id = "p1", organisation = "portal" }
}
