role "reader" {}
role "author" { inherits = ["reader"] }
role "researcher" {}

subject {
  # A property of the subject, unlike "roles", which Ward reads as the roles above.
  attributes = { role = optional(string) }
}

context {
  # It arrives among the action's properties.
  attributes = { soft = optional(bool, false) }
}

resource "record" {
  attributes = { status = optional(enum("active", "archived"), "active") }

  operation "read" {}
  operation "write" {}
  operation "delete" {}
}

policy_set "records" {
  permit "read" {
    roles      = ["reader", "researcher"]
    resource   = "record"
    operations = ["read"]
  }

  permit "write_active" {
    roles      = ["author"]
    resource   = "record"
    operations = ["write"]
    when       = resource.status == "active"
  }

  permit "correct_archive" {
    resource   = "record"
    operations = ["write"]
    when       = resource.status == "archived" && subject.role != null && subject.role == "admin"
  }

  permit "soft_delete" {
    roles      = ["author"]
    resource   = "record"
    operations = ["delete"]
    when       = context.soft
  }

  obligation "anonymise" {
    roles      = ["researcher"]
    action     = "anonymise"
    parameters = { form = "link" }
  }
}

user "alice" { roles = ["author"] }

user "bob" {
  roles      = ["reader"]
  attributes = { role = "admin" }
}

user "rae" { roles = ["researcher"] }
