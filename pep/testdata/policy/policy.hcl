role "clinician" {}

resource "record" {
  operation "read" { level = 0 }
  operation "update" {}
}

policy_set "records" {
  permit "clinicians" {
    roles    = ["clinician"]
    resource = "record"
  }

  deny "sealed" {
    resource     = "record"
    resource_ids = ["sealed"]
  }

  obligation "anonymise" {
    resource     = "record"
    resource_ids = ["private", "private-watched", "private-odd"]
    action       = "anonymise"
    parameters   = { with = "patient" }
  }

  obligation "review" {
    resource     = "record"
    resource_ids = ["watched", "private-watched", "private-odd"]
    action       = "review"
  }

  obligation "shred" {
    resource     = "record"
    resource_ids = ["private-odd"]
    action       = "shred"
  }
}
