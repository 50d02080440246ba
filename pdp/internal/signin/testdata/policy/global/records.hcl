role "clinician" {}

subject {
  attributes = {
    member = optional(bool, false)
    status = optional(enum("free", "suspended", "watched", "cleared", "odd"), "free")
  }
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

  deny "suspended" { when = subject.status == "suspended" }

  obligation "watch" {
    when   = contains(["watched", "odd"], subject.status)
    action = "watch"
  }

  obligation "mask" {
    resource     = "record"
    resource_ids = ["masked"]
    unless       = contains(["cleared", "odd"], subject.status)
    action       = "mask"
  }

  permit "masked" {
    resource     = "record"
    resource_ids = ["masked"]
  }

  permit "public" {
    roles        = ["clinician"]
    resource     = "record"
    resource_ids = ["public"]
    when         = subject.member
  }
}
