test "a restricted record" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "ada@general" }
    resource  = merge(fixture.note, { attributes = { confidentiality = "restricted" } })
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = true
    rule    = "global/care/care_team"
  }

  case "the care team reads it" {
    level = 1
  }
  case "so does the patient" {
    subject = fixture.patient
    context = { purpose = "patient_request" }
    allowed = true
    rule    = "global/portal/own_record"
  }
  case "not the department" {
    subject = { id = "ben@general" }
    allowed = false
    rule    = "global/labels/restricted"
  }
  case "a sensitive topic restricts it too" {
    subject  = { id = "ben@general" }
    resource = { attributes = { confidentiality = "normal", topics = ["sexual_health"] } }
    allowed  = false
    rule     = "global/labels/restricted"
  }
}

test "a very restricted record" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "ada@general" }
    resource  = merge(fixture.note, { attributes = { confidentiality = "very_restricted" } })
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = false
    rule    = "global/labels/very_restricted"
  }

  case "not even the care team" {}
  case "not with a general consent" {
    resource = { attributes = { provisions = [fixture.permit] } }
    rule     = "global/consent/not_covered"
  }
  case "the care team, with consent to that label" {
    resource = { attributes = { provisions = [merge(fixture.permit, { labels = ["very_restricted"] })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "not the department, even then" {
    subject  = { id = "ben@general" }
    resource = { attributes = { provisions = [merge(fixture.permit, { labels = ["very_restricted"] })] } }
    rule     = "global/labels/restricted"
  }
  case "the patient" {
    subject = fixture.patient
    context = { purpose = "patient_request" }
    allowed = true
    rule    = "global/portal/own_record"
  }
}
