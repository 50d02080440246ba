policy_set "data_protection" {
  deny "withdrawn" {
    description = "A withdrawn case is closed to everyone."
    mandatory   = true
    resource    = "case"
    operations  = ["read", "update"]
    when        = resource.withdrawn
  }

  deny "private_leaves_network" {
    description = "A private case stays with members inside the EEA."
    mandatory   = true
    resource    = "case"
    when        = resource.visibility == "private"
    unless      = local.trusted
  }

  obligation "link_anonymise" {
    resource   = "case"
    operations = ["read"]
    when       = !local.onsite || context.purpose == "training"
    action     = "anonymise"
    parameters = { form = "link" }
  }

  obligation "fully_anonymise" {
    resource   = "case"
    operations = ["read"]
    unless     = local.trusted
    action     = "anonymise"
    parameters = { form = "full" }
  }

  obligation "discard_training_data" {
    resource   = "case"
    operations = ["read"]
    when       = context.purpose == "training"
    action     = "discard_after_use"
  }
}

policy_set "case_access" {
  permit "physician" {
    roles      = ["clinician"]
    resource   = "case"
    operations = ["read", "update", "refer"]
    when       = subject.id == resource.physician
    delegable  = true
  }

  permit "withdrawal" {
    description = "A patient can withdraw even if their physician has left."
    resource    = "case"
    operations  = ["withdraw"]
    when        = subject.id == resource.physician || (local.onsite && contains(subject.roles, "senior_clinician"))
  }

  permit "sharing" {
    resource   = "case"
    operations = ["manage"]
    when       = subject.id == resource.physician
  }

  permit "admission" {
    description = "A clinician adds their own patients, and a senior one anybody's."
    roles       = ["clinician"]
    resource    = "case"
    operations  = ["create"]
    when        = local.onsite && (subject.id == resource.physician || contains(subject.roles, "senior_clinician"))
  }

  permit "own_public_cases" {
    roles    = ["clinician", "trainee"]
    resource = "case"
    when     = level == 2 && local.onsite
  }

  permit "training" {
    description = "Producers train on any validated public case, and on their own hospital's private ones."
    resource    = "case"
    operations  = ["read"]
    when = (
      context.purpose == "training" && resource.validated && subject.member &&
      (local.training_agent || contains(subject.roles, "classifier_producer")) &&
      (resource.visibility == "public" || local.onsite)
    )
  }

  permit "referral" {
    description = "A member's classifier agent gets a case that has been referred there."
    resource    = "case"
    operations  = ["read"]
    when = (
      local.classifier_agent && subject.member && context.referred_by != null &&
      context.referred_to != null && context.referred_to == subject.organisation
    )
  }

  deny "research" {
    description = "Research needs the holding hospital's own agreement."
    resource    = "case"
    when        = context.purpose == "research"
  }
}

policy_set "classifier_access" {
  permit "create" {
    roles      = ["senior_clinician"]
    resource   = "classifier"
    operations = ["create"]
    when       = local.experienced && subject.member && local.onsite
  }

  permit "retire" {
    roles      = ["senior_clinician"]
    resource   = "classifier"
    operations = ["retire"]
    when       = local.experienced && local.onsite
  }

  permit "install" {
    description = "Only what the site's own training agent has made and measured."
    resource    = "classifier"
    operations  = ["install"]
    when        = local.training_agent && local.onsite
  }

  permit "copy" {
    resource   = "classifier"
    operations = ["copy"]
    when       = local.classifier_agent && subject.member && resource.visibility == "public"
  }

  permit "list" {
    resource   = "classifier"
    operations = ["list"]
    when       = local.onsite || resource.visibility == "public"
  }

  permit "rate" {
    roles      = ["clinician"]
    resource   = "classifier"
    operations = ["rate"]
    when       = local.experienced && contains(resource.raters, subject.id)
  }

  permit "execute" {
    resource   = "classifier"
    operations = ["execute"]
    when       = local.onsite || (subject.member && resource.visibility == "public")
  }
}

policy_set "services" {
  permit "directory" {
    resource     = "service"
    resource_ids = ["yellow_pages"]
  }

  permit "members" {
    resource = "service"
    when     = subject.member
  }
}

policy_set "yellow_pages" {
  deny "another_sites_page" {
    description = "A site changes only its own entries."
    mandatory   = true
    resource    = "page"
    when        = subject.organisation != resource.id
  }

  permit "agents" {
    resource   = "page"
    operations = ["register_agent"]
    when       = local.agent
  }

  permit "classifiers" {
    resource   = "page"
    operations = ["register_classifiers"]
    when       = local.classifier_agent
  }

  permit "runs" {
    resource   = "page"
    operations = ["record_run"]
    when       = local.petitioner_agent
  }

  permit "members_pages" {
    resource   = "page"
    operations = ["replace"]
    when       = local.yellow_pages_agent && subject.member
  }
}
