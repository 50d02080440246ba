resource "record" {
  attributes = {
    physician = string
    ward      = optional(string, "general")
  }

  operation "read" {}
}

policy_set "records" {
  permit "physician" {
    resource = "record"
    when     = subject.id == resource.physician
  }

  deny "secure_ward" {
    resource = "record"
    when     = resource.ward == "secure"
  }
}
