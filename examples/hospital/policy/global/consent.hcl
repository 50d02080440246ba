types {
  # One provision of an active consent. An empty list sets no limit.
  provision = object({
    policy           = string
    type             = enum("permit", "deny")
    purposes         = optional(list(type.purpose), [])
    from             = optional(date)
    until            = optional(date)
    actors           = optional(list(string), []) # People and organisations.
    labels           = optional(list(type.label), [])
    recorded_from    = optional(date)
    recorded_until   = optional(date)
    records          = optional(list(string), [])
    authors          = optional(list(string), [])
    related          = optional(list(string), [])
    except_emergency = optional(bool, false) # Only a deny has it.
  })

  label = enum("normal", "restricted", "very_restricted", "psychiatry", "substance_use", "sexual_health", "domestic_violence")
}

locals {
  # An emergency is treatment too.
  purposes = local.emergency ? ["emergency", "treatment"] : [context.purpose]

  consented = anytrue([
    for p in resource.provisions :
    p.type == "permit" && containsany(p.purposes, local.purposes) &&
    (p.from == null || p.from <= local.today) && (p.until == null || local.today <= p.until) &&
    # Someone from outside needs their organisation named.
    (contains(p.actors, subject.organisation) || local.onsite && (length(p.actors) == 0 || contains(p.actors, subject.id))) &&
    # Very restricted data needs that label named.
    (contains(p.labels, resource.confidentiality) || resource.confidentiality != "very_restricted" &&
    (length(p.labels) == 0 || length(resource.topics) > 0 && containsall(p.labels, resource.topics))) &&
    (p.recorded_from == null || p.recorded_from <= resource.recorded) &&
    (p.recorded_until == null || resource.recorded <= p.recorded_until) &&
    (length(p.records) == 0 && length(p.authors) == 0 && length(p.related) == 0 ||
    contains(p.records, resource.id) || contains(p.authors, resource.author) || containsany(p.related, resource.related))
  ])
}

policy_set "consent" {
  permit "research" {
    roles      = ["researcher"]
    resource   = "record"
    operations = ["read"]
    when       = context.purpose == "research" && local.consented
  }

  obligation "pseudonymise" {
    resource = "record"
    when     = context.purpose == "research"
    action   = "pseudonymise"
  }

  permit "billing" {
    roles      = ["billing_clerk"]
    resource   = "record"
    operations = ["read"]
    when       = context.purpose == "payment" && local.consented
  }

  permit "shared_care" {
    roles      = ["clinician"]
    resource   = "record"
    operations = ["read"]
    when       = context.purpose == "treatment" && !local.onsite && local.consented
  }

  deny "not_covered" {
    description = "Only treatment and a patient's own request go without consent, and only until a consent sets terms for them."
    mandatory   = true
    resource    = "record"
    when = !contains(["treatment", "emergency", "patient_request"], context.purpose) || anytrue([
      for p in resource.provisions :
      p.type == "permit" && containsany(p.purposes, local.purposes) &&
      (p.from == null || p.from <= local.today) && (p.until == null || local.today <= p.until)
    ])
    unless  = local.consented || local.is_patient
    message = "The patient's consent does not cover this use."
  }
}
