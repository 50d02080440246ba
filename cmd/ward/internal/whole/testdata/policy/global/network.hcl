# This uses each member of the document.
settings {
  undeclared_attributes = "refuse"
  unlisted_people       = "refuse"
  unlogged              = ["resource.stay.patient"]
}

role "staff" {}
role "nurse" { inherits = ["staff"] }

subject {
  attributes = {
    unit   = optional(string)
    shift  = optional(duration, "8h")
    hired  = optional(date)
    badge  = optional(object({ until = timestamp, doors = optional(list(number), []) }))
    locked = optional(bool, false)
  }
}

context {
  attributes = { purpose = optional(enum("care", "audit"), "care"), tags = optional(map(string), {}) }
}

hierarchy "unit" {
  open    = true
  parents = { stroke = ["neurology", "medicine"] }
}

resource "record" {
  attributes = { stay = object({ patient = optional(string), unit = string, nights = optional(number, 0) }) }
  about      = resource.stay.patient
  operation "read" { level = resource.stay.nights }
  operation "list" {}
}

resource "lab" { inherits = ["record"] }

function_role "round" {
  needs = { lab = ["read", "list"] }
}

policy_set "care" {
  permit "unit" {
    roles     = ["staff"]
    resource  = "record"
    delegable = true
    when      = subject.unit != null && within(hierarchy.unit, resource.stay.unit, subject.unit)
  }
  deny "locked" {
    mandatory = true
    when      = subject.locked || subject.badge != null && subject.badge.until < now
    message   = "Ask at the desk."
  }
  obligation "stamp" {
    action     = "stamp"
    parameters = { copies = 0, keep = duration("1d") }
  }
  obligation "tell" {
    resource = "lab"
    action   = "tell"
    parameters = {
      at    = now + duration("1h")
      shift = subject.shift
      stay  = resource.stay
      tags  = [for k, v in context.tags : "${k}=${v}"]
    }
  }
}
