role "clinician" {}
role "trainee" {}
role "researcher" {}
role "classifier_producer" {}
role "senior_clinician" { inherits = ["clinician"] }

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

policy_set "network" {
  deny "withdrawn" {
    mandatory = true
    resource  = "case"
    when      = resource.withdrawn
  }
  deny "outside_eea" {
    mandatory = true
    resource  = "case"
    unless    = subject.in_eea
  }
  deny "private_offsite" {
    resource = "case"
    when     = resource.visibility == "private" && subject.organisation != site.id
  }
  deny "trainee_updates" {
    roles      = ["trainee"]
    resource   = "case"
    operations = ["update"]
  }
  permit "physician" {
    roles    = ["clinician"]
    resource = "case"
    when     = subject.id == resource.physician
  }
  permit "care_team" {
    resource   = "case"
    operations = ["read"]
    when       = contains(subject.teams, resource.team) && context.purpose == "treatment"
  }
  permit "training" {
    roles      = ["classifier_producer"]
    resource   = "case"
    operations = ["read"]
    when       = resource.visibility == "public" && context.purpose == "training"
  }
  permit "emergency" {
    roles      = ["clinician"]
    resource   = "case"
    operations = ["read"]
    when       = context.purpose == "emergency" && context.justification != ""
  }
  permit "build" {
    roles      = ["senior_clinician"]
    resource   = "classifier"
    operations = ["create", "rate"]
    when       = subject.experience >= 5
  }
  permit "execute" {
    resource   = "classifier"
    operations = ["execute"]
    when       = resource.visibility == "public" || subject.organisation == site.id
  }
  permit "services" {
    resource = "service"
  }
  obligation "anonymise" {
    resource   = "case"
    operations = ["read"]
    when       = subject.organisation != site.id
    action     = "anonymise"
    parameters = { form = "link" }
  }
}
