user "ada" {}
user "ben" {}

context {
  attributes = { purpose = optional(string, "care") }
}

resource "record" {
  attributes = {
    physician = string
    age       = optional(number)
    sealed    = optional(bool, false)
  }

  operation "read" {}
  operation "list_accesses" {}
  operation "end_grants" {}
}

policy_set "records" {
  permit "physician" {
    resource  = "record"
    when      = subject.id == resource.physician
    delegable = true
  }

  permit "research" {
    resource   = "record"
    operations = ["read"]
    when       = context.purpose == "research"
  }

  obligation "children" {
    resource   = "record"
    operations = ["read"]
    when       = subject.id != resource.physician && (resource.age == null || resource.age < 18)
    action     = "anonymise"
  }

  obligation "sealed" {
    resource = "record"
    when     = resource.sealed
    action   = "review"
  }
}
