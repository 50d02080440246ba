role "clinician" {}
role "researcher" {}

user "ada" { roles = ["clinician"] }
user "ben" { roles = ["clinician"] }
user "rae" { roles = ["researcher"] }

resource "record" {
  attributes = {
    physician = string
    consent   = bool
  }

  operation "read" {}
  operation "delete" {}
}

policy_set "records" {
  permit "physician" {
    description = "A patient's own physician may do anything with the record."
    roles       = ["clinician"]
    resource    = "record"
    when        = subject.id == resource.physician
  }

  permit "research" {
    description = "A researcher may read the records of patients who consent."
    roles       = ["researcher"]
    resource    = "record"
    operations  = ["read"]
    when        = resource.consent
  }

  obligation "anonymise" {
    description = "Only the physician sees who the patient is."
    resource    = "record"
    operations  = ["read"]
    unless      = subject.id == resource.physician
    action      = "anonymise"
    parameters  = { age_band = 10 }
  }
}
