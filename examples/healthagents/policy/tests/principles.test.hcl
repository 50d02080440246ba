# What the network promises of every site, by the eight principles of the Data Protection Act 1998.
# "ward prove" checks each promise for every possible request, under each site's own rules.

invariant "principle 1: another hospital reads a case for diagnosis only by referral" {
  description = "Its physician may work elsewhere, and may lend the right for a second opinion."
  resource    = "case"
  operations  = ["read"]
  when        = context.purpose == "diagnosis" && !local.onsite && subject.id != resource.physician
  unless      = context.referred_to != null && context.referred_to == subject.organisation
  grants      = false
  expect { allowed = false }
}

invariant "principle 2: another hospital trains only on validated public cases" {
  resource   = "case"
  operations = ["read"]
  when       = context.purpose == "training" && !local.onsite && context.referred_to == null
  unless     = subject.id == resource.physician || (resource.validated && resource.visibility == "public")
  grants     = false
  expect { allowed = false }
}

invariant "principle 2: research changes no case" {
  resource   = "case"
  operations = ["create", "update", "manage", "refer"]
  when       = context.purpose == "research"
  expect { allowed = false }
}

invariant "principle 3: a case is anonymised when it leaves its hospital, or is trained on" {
  resource   = "case"
  operations = ["read"]
  when       = !local.onsite || context.purpose == "training"
  expect { obligations = ["anonymise"] }
}

invariant "principle 3: level 2 is anonymised for all but the physician and an emergency" {
  resource   = "case"
  operations = ["read"]
  when       = resource.visibility == "public" && subject.id != resource.physician && context.purpose != "emergency"
  expect { obligations = ["anonymise"] }
}

invariant "principle 4: only its physician updates a case" {
  resource   = "case"
  operations = ["update"]
  when       = subject.id != resource.physician
  grants     = false
  expect { allowed = false }
}

invariant "principle 5: training data is discarded" {
  resource   = "case"
  operations = ["read"]
  when       = context.purpose == "training"
  expect { obligations = ["discard_after_use"] }
}

invariant "principle 6: a withdrawn case is not used" {
  resource   = "case"
  operations = ["read", "update", "refer", "lend", "reassign"]
  when       = resource.withdrawn
  expect { allowed = false }
}

invariant "principle 6: a patient can always withdraw" {
  description = "Any senior clinician of the hospital can do it for them."
  roles       = ["senior_clinician"]
  resource    = "case"
  operations  = ["withdraw"]
  when        = local.onsite && context.purpose == "diagnosis" && !resource.missing
  policy_sets = false
  expect { allowed = true }
}

invariant "principle 7: nobody but its physician changes who may see a case, even with a grant" {
  resource   = "case"
  operations = ["manage", "lend"]
  when       = subject.id != resource.physician
  expect { allowed = false }
}

invariant "principle 7: a case is taken from its physician only if it is stranded" {
  resource   = "case"
  operations = ["reassign"]
  unless     = resource.stranded && local.onsite
  expect { allowed = false }
}

invariant "principle 7: only its physician learns who has opened a case" {
  resource   = "case"
  operations = ["list_accesses"]
  when       = subject.id != resource.physician
  expect { allowed = false }
}

invariant "principle 7: no loan lasts over 90 days" {
  resource   = "case"
  operations = ["lend"]
  when       = context.loan_days > 90
  expect { allowed = false }
}

invariant "principle 7: the log never says that a missing case was opened" {
  resource = "case"
  when     = resource.missing
  expect { allowed = false }
}

invariant "principle 7: the inexperienced neither make classifiers nor rate them" {
  resource   = "classifier"
  operations = ["create", "rate"]
  when       = subject.experience_years < 5
  expect { allowed = false }
}

invariant "principle 8: a private case stays with members inside the EEA" {
  resource = "case"
  when     = resource.visibility == "private" && !local.onsite
  unless   = subject.member && subject.in_eea
  expect { allowed = false }
}
