subject {
  attributes = {
    grade      = number
    unit       = string
    teams      = list(string)
    clearances = map(number)
  }
}

context {
  attributes = {
    purpose = enum("treatment", "research", "audit")
    address = string
    time    = timestamp
  }
}

resource "record" {
  attributes = {
    path        = string
    accession   = string
    clinic      = string
    unit        = string
    author      = string
    ward        = string
    number      = number
    sensitivity = number
    diagnoses   = list(string)
    care_teams  = list(string)
    age         = optional(number)
    sealed_by   = optional(string)
  }
  operation "read" { level = resource.sensitivity >= 4 ? 1 : 2 }
  operation "annotate" { level = 1 }
  operation "export" { level = 0 }
}
