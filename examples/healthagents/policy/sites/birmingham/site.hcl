role "on_call" {}

user "ada@birmingham" {
  roles      = ["senior_clinician"]
  attributes = { experience_years = 14 }
}

user "ben@birmingham" {
  roles      = ["clinician", "on_call"]
  attributes = { experience_years = 2 }
}

user "cy@birmingham" { roles = ["trainee"] }

policy_set "case_access" {
  permit "barcelona_contract" {
    description   = "Overrides the network's ban on research, for one partner and one year."
    organisations = ["barcelona"]
    roles         = ["clinician"]
    resource      = "case"
    operations    = ["read"]
    when          = resource.visibility == "public" && context.purpose == "research"
    valid_from    = "2026-01-01T00:00:00Z"
    valid_until   = "2027-01-01T00:00:00Z"
  }

  deny "children_stay_here" {
    message  = "A child's case stays here, and so does one whose age is not known."
    resource = "case"
    when     = !local.onsite && (resource.age == null || resource.age < 18)
  }

  deny "no_children_in_global_classifiers" {
    description = "A global classifier is meant to travel, and one that held our children's cases could not."
    resource    = "case"
    operations  = ["read"]
    when        = context.classifier_scope != null && context.classifier_scope == "global" && (resource.age == null || resource.age < 18)
  }

  permit "break_glass" {
    roles      = ["on_call"]
    resource   = "case"
    operations = ["read"]
    when       = context.purpose == "emergency" && context.justification != ""
  }

  obligation "review_break_glass" {
    resource   = "case"
    when       = context.purpose == "emergency"
    action     = "review"
    parameters = { by = "privacy_officer", within_hours = 24 }
  }
}

policy_set "classifier_access" {
  deny "children_stay_here" {
    message  = "A classifier that was trained on our children's cases stays here too."
    resource = "classifier"
    when     = !local.onsite && contains(resource.children_from, site.id)
  }
}
