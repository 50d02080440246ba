role "clinician" {}
role "manager" {}
role "researcher" {}

subject {
  attributes = { unit = optional(string) }
}

context {
  attributes = { purpose = optional(enum("treatment", "research"), "treatment") }
}

resource "record" {
  attributes = { unit = string }
  operation "read" {}
  operation "delete" {}
}

resource "unit" {
  operation "export" {}
}

policy_set "records" {
  permit "own_unit" {
    roles      = ["clinician"]
    resource   = "record"
    operations = ["read"]
    when       = subject.unit != null && subject.unit == resource.unit
  }

  permit "research" {
    roles      = ["researcher"]
    resource   = "record"
    operations = ["read"]
    when       = context.purpose == "research"
  }

  permit "managers" {
    roles = ["manager"]
  }

  deny "sealed" {
    resource     = "record"
    resource_ids = ["r9"]
  }

  obligation "anonymise" {
    roles      = ["researcher"]
    resource   = "record"
    operations = ["read"]
    action     = "anonymise"
    parameters = { age_band = 10 }
  }
}

user "ada@local" {
  roles      = ["clinician"]
  attributes = { unit = "cardiology" }
}

user "max@local" {
  roles = ["manager"]
}

user "rae@local" {
  roles = ["researcher"]
}
