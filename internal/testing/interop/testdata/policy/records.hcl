role "clinician" {}

user "ada@local" { roles = ["clinician"] }
user "ben@local" { roles = ["clinician"] }

resource "record" {
  attributes = {
    physician = string
    sealed    = optional(bool)
    age       = optional(number)
    born      = optional(date)
    seen      = optional(timestamp)
    stay      = optional(duration)
    team      = optional(list(string))
  }

  operation "read" { level = 0 }
  operation "list" {}
}

function_role "reader" {
  needs = { record = ["read"] }
}

policy_set "records" {
  permit "physician" {
    roles     = ["clinician"]
    resource  = "record"
    when      = subject.id == resource.physician
    delegable = true
  }

  # Its filter has a constant of each kind, and a loop.
  permit "study" {
    resource   = "record"
    operations = ["list"]
    when = (
      resource.age > 17.5 && resource.born < date("2000-01-01") && resource.seen > timestamp("2020-01-01T00:00:00.5Z") &&
      resource.stay < duration("1.5s") && anytrue([for member in resource.team : startswith(member, "dr ")])
    )
  }

  deny "sealed" {
    resource = "record"
    when     = resource.sealed != null && resource.sealed
    message  = "The record is sealed."
  }

  obligation "review" {
    resource   = "record"
    action     = "review"
    parameters = { by = ["privacy_officer"], within_hours = 24 }
  }
}
