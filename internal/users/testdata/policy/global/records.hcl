role "clinician" {}

subject {
  attributes = { member = optional(bool, false) }
}

resource "record" {
  attributes = { physician = string }
  operation "read" {}
}

function_role "reader" { needs = { record = ["read"] } }

policy_set "records" {
  permit "physician" {
    resource  = "record"
    when      = subject.id == resource.physician
    delegable = true
  }

  permit "public" {
    roles        = ["clinician"]
    resource     = "record"
    resource_ids = ["public"]
    when         = subject.member
  }
}
