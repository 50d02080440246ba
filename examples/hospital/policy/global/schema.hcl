# What a request must say. Anything else in it is refused, so that a part of a consent
# that this policy does not know cannot be passed over.
settings {
  undeclared_attributes = "refuse"
  unlisted_people       = "refuse"
}

role "clinician" {}
role "doctor" { inherits = ["clinician"] }
role "nurse" { inherits = ["clinician"] }
role "emergency_clinician" { inherits = ["clinician"] }
role "billing_clerk" {}
role "researcher" {}

subject {
  attributes = { departments = optional(list(string), []) }
}

types {
  purpose = enum("treatment", "emergency", "payment", "operations", "research", "patient_request")

  patient = object({
    id        = string
    born      = date
    care_team = list(type.team_member)
    guardians = optional(list(type.guardian), [])
  })
}

context {
  attributes = { purpose = type.purpose }
}

resource "record" {
  attributes = {
    patient         = type.patient
    unit            = string
    author          = string
    recorded        = date
    related         = list(string) # Its encounter, care plan and episode of care.
    confidentiality = enum("normal", "restricted", "very_restricted")
    topics          = list(enum("psychiatry", "substance_use", "sexual_health", "domestic_violence"))
    provisions      = list(type.provision) # No default: a failed look-up must not pass for "no consent".
  }
  about = resource.patient.id

  operation "read" { level = resource.confidentiality == "normal" ? 2 : 1 }
  operation "write" { level = 1 }
}

resource "note" { inherits = ["record"] }
resource "lab_result" { inherits = ["record"] }
resource "prescription" { inherits = ["record"] }

locals {
  today  = date(now, "Europe/London")
  onsite = subject.organisation == site.id
}
