subject {
  attributes = {
    teams      = list(string)
    experience = number
    in_eea     = bool
  }
}

context {
  attributes = { purpose = enum("treatment", "training", "research", "emergency") }
}

resource "case" {
  attributes = {
    visibility = enum("public", "private")
    physician  = string
    team       = string
    study      = string
    withdrawn  = bool
  }
  operation "read" { level = resource.visibility == "private" ? 1 : 2 }
  operation "update" { level = 0 }
}

resource "classifier" {
  attributes = { visibility = enum("public", "private") }
  operation "create" { level = 3 }
  operation "rate" { level = 4 }
  operation "execute" { level = resource.visibility == "private" ? 5 : 6 }
}

resource "service" {
  operation "invoke" { level = 7 }
}
