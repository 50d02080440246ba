locals {
  refused = anytrue([
    for p in resource.provisions :
    p.type == "deny" && (length(p.purposes) == 0 || containsany(p.purposes, local.purposes)) &&
    !(p.except_emergency && local.emergency) &&
    (p.from == null || p.from <= local.today) && (p.until == null || local.today <= p.until) &&
    (length(p.actors) == 0 || contains(p.actors, subject.id) || contains(p.actors, subject.organisation)) &&
    (length(p.labels) == 0 || contains(p.labels, resource.confidentiality) || containsany(p.labels, resource.topics)) &&
    (p.recorded_from == null || p.recorded_from <= resource.recorded) &&
    (p.recorded_until == null || resource.recorded <= p.recorded_until) &&
    (length(p.records) == 0 && length(p.authors) == 0 && length(p.related) == 0 ||
    contains(p.records, resource.id) || contains(p.authors, resource.author) || containsany(p.related, resource.related))
  ])

  # The privacy policies that patients are asked to agree to, and that these rules carry out.
  privacy_policies = ["https://network.example/privacy/2026"]
}

policy_set "consent" {
  deny "by_patient" {
    mandatory = true
    resource  = "record"
    when      = local.refused
    unless    = local.is_patient
    message   = "The patient has refused this use of the record."
  }

  deny "cannot_be_read" {
    mandatory = true
    resource  = "record"
    when = anytrue([
      for p in resource.provisions :
      !contains(local.privacy_policies, p.policy) ||
      p.type == "permit" && (length(p.purposes) == 0 || p.except_emergency) ||
      p.from != null && p.until != null && p.until < p.from ||
      p.recorded_from != null && p.recorded_until != null && p.recorded_until < p.recorded_from ||
      # A FHIR reference such as "Group/7" equals no id, so its refusal would stop nobody.
      anytrue([for id in p.actors : strcontains(id, "/")]) || anytrue([for id in p.authors : strcontains(id, "/")]) ||
      anytrue([for id in p.records : strcontains(id, "/")]) || anytrue([for id in p.related : strcontains(id, "/")])
    ])
    message = "The patient has a consent that this policy cannot apply. Ask the privacy office."
  }
}
