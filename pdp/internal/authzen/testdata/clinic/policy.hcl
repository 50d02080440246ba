role "nurse" {}
role "student" {}

subject {
  attributes = { suspended = optional(bool, false) }
}

context {
  attributes = { purpose = optional(string, "care"), café = optional(bool, false), dose = optional(number) }
}

resource "chart" {
  attributes = { ward = string }

  operation "read" {}
  operation "write" {}
  operation "print" {}
}

policy_set "charts" {
  permit "nurses" {
    roles      = ["nurse"]
    resource   = "chart"
    operations = ["read", "write"]
    delegable  = true
  }

  permit "students" {
    roles      = ["student"]
    resource   = "chart"
    operations = ["read"]
  }

  permit "partners" {
    organisations = ["leeds"]
    resource      = "chart"
    operations    = ["print"]
  }

  deny "unfit" {
    when = subject.suspended || context.purpose == "marketing" || context.café
  }

  obligation "mask" {
    roles      = ["student"]
    action     = "mask"
    parameters = { keep = ["age"] }
  }

  obligation "mask_again" {
    roles  = ["student"]
    action = "mask"
  }

  obligation "tell" {
    roles  = ["student"]
    action = "résumé"
  }
}

user "ned" { roles = ["nurse"] }
user "nia" { roles = ["nurse"] }
user "sam" { roles = ["student"] }
user "zoe" {}
