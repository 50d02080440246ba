# The vocabulary that every hospital in the network shares.

role "clinician" {}
role "trainee" {}
role "classifier_producer" {}
role "senior_clinician" { inherits = ["clinician"] }

subject {
  attributes = {
    experience_years = optional(number, 0)

    # Facts that each site holds about the others ("ward trust"), never what a caller claims.
    member = optional(bool, false)
    in_eea = optional(bool, false)
  }
}

context {
  attributes = {
    purpose = optional(enum("diagnosis", "training", "research", "emergency"), "diagnosis")

    # The database sets these when a classifier agent comes for a case that was referred to it.
    referred_by = optional(string)
    referred_to = optional(string)
  }
}

resource "case" {
  attributes = {
    visibility = enum("public", "private")
    physician  = string
    validated  = optional(bool, false)
    withdrawn  = optional(bool, false)
    age        = optional(number)
  }

  operation "create" { level = 0 }
  operation "update" { level = 0 }
  operation "manage" {
    description = "Change its visibility, its physician or the age, on which rules depend."
    level       = 0
  }
  operation "withdraw" { level = 0 }
  operation "read" { level = resource.visibility == "private" ? 1 : 2 }
  operation "refer" {
    description = "Have another site's classifier run on it."
    level       = resource.visibility == "private" ? 1 : 2
  }
}

resource "classifier" {
  attributes = {
    scope      = enum("global", "local", "specific")
    visibility = enum("public", "private")

    # Who has run it on a case whose diagnosis is now confirmed.
    raters = optional(list(string), [])
  }

  operation "create" { level = 3 }
  operation "install" { level = 3 }
  operation "retire" { level = 3 }
  operation "rate" { level = 4 }
  operation "execute" { level = resource.scope == "global" ? 6 : 5 }
  operation "copy" { level = resource.scope == "global" ? 6 : 5 }
  operation "list" { level = 7 }
}

resource "page" {
  description = "One site's entries in the Yellow Pages. Its id is that site's."

  operation "register_agent" { level = 7 }
  operation "register_classifiers" { level = 7 }
  operation "record_run" { level = 7 }
  operation "replace" { level = 7 }
}

resource "service" {
  operation "invoke" { level = 7 }
}

function_role "clinician_classify" {
  needs = { case = ["read"], classifier = ["execute"] }
}

function_role "clinician_followingdiagnosis" {
  needs = { case = ["update"], classifier = ["rate"] }
}

locals {
  onsite      = subject.organisation == site.id
  trusted     = local.onsite || (subject.member && subject.in_eea)
  experienced = subject.experience_years >= 5

  # An agent that acts for nobody is judged under its SPIFFE id.
  agent              = matches(subject.id, "spiffe://[^/]+/agent/[^/@]+")
  classifier_agent   = matches(subject.id, "spiffe://[^/]+/agent/classifier")
  petitioner_agent   = matches(subject.id, "spiffe://[^/]+/agent/petitioner")
  training_agent     = matches(subject.id, "spiffe://[^/]+/agent/training")
  yellow_pages_agent = matches(subject.id, "spiffe://[^/]+/agent/yellow-pages")
}
