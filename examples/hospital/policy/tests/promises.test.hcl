# What the network promises its patients. "ward prove" checks each promise for every possible
# request, under each hospital's own rules.

invariant "a refusal with no limits stops everyone but the patient" {
  resource = "record"
  when = subject.id != resource.patient.id && anytrue([
    for p in resource.provisions :
    p.type == "deny" && !p.except_emergency && p.from == null && p.until == null &&
    p.recorded_from == null && p.recorded_until == null &&
    length(p.purposes) == 0 && length(p.actors) == 0 && length(p.labels) == 0 &&
    length(p.records) == 0 && length(p.authors) == 0 && length(p.related) == 0
  ])
  expect { allowed = false }
}

invariant "research needs a consent to research" {
  resource = "record"
  when     = context.purpose == "research"
  unless   = anytrue([for p in resource.provisions : p.type == "permit" && contains(p.purposes, "research")])
  expect { allowed = false }
}

invariant "research is pseudonymised" {
  resource = "record"
  when     = context.purpose == "research"
  expect { obligations = ["pseudonymise"] }
}

invariant "another organisation needs a consent that names it" {
  resource = "record"
  when     = !local.onsite && !local.at_portal
  unless   = anytrue([for p in resource.provisions : p.type == "permit" && contains(p.actors, subject.organisation)])
  expect { allowed = false }
}

invariant "a very restricted record needs express consent, even in an emergency" {
  resource = "record"
  when     = resource.confidentiality == "very_restricted" && subject.id != resource.patient.id
  unless   = anytrue([for p in resource.provisions : p.type == "permit" && contains(p.labels, "very_restricted")])
  expect { allowed = false }
}

invariant "only the care team writes" {
  resource   = "record"
  operations = ["write"]
  unless     = local.onsite && anytrue([for m in resource.patient.care_team : m.id == subject.id])
  expect { allowed = false }
}

invariant "nobody breaks glass without a reason" {
  when = local.emergency && context.justification == ""
  expect { allowed = false }
}

invariant "the privacy office hears of every emergency" {
  resource = "record"
  when     = local.emergency
  expect { obligations = ["notify_privacy_office"] }
}

invariant "a parent's access ends at 16" {
  resource = "record"
  when     = local.at_portal && subject.id != resource.patient.id && years(resource.patient.born, local.today) >= 16
  unless   = anytrue([for g in resource.patient.guardians : g.kind == "court_appointed"])
  expect { allowed = false }
}

invariant "a patient with no consent on file can read their own record" {
  resource    = "record"
  operations  = ["read"]
  when        = local.is_patient && length(resource.provisions) == 0
  policy_sets = false
  expect { allowed = true }
}
