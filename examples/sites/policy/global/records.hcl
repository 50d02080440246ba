role "clinician" {}

subject {
  attributes = {
    # A fact about the subject's site, from "ward trust".
    member = optional(bool, false)
  }
}

resource "record" {
  attributes = {
    visibility = enum("public", "private")
    physician  = string
  }

  operation "read" {}
}

policy_set "records" {
  permit "physician" {
    description = "A patient's own physician may read the record."
    roles       = ["clinician"]
    resource    = "record"
    when        = subject.id == resource.physician
  }

  permit "public" {
    description = "The clinicians of the network's members may read public records."
    roles       = ["clinician"]
    resource    = "record"
    when        = subject.member && resource.visibility == "public"
  }
}
