role "clinician" {}

user "ada" { roles = ["clinician"] }
user "ben" { roles = ["clinician"] }

resource "record" {
  attributes = {
    owner  = string
    team   = list(string)
    sealed = bool
  }
  operation "read" {}
}

policy_set "records" {
  permit "owner" {
    roles     = ["clinician"]
    resource  = "record"
    when      = subject.id == resource.owner
    delegable = true
  }

  permit "care_team" {
    roles    = ["clinician"]
    resource = "record"
    when     = contains(resource.team, subject.id)
  }

  deny "sealed" {
    resource = "record"
    when     = resource.sealed
  }
}
