types {
  guardian = object({ id = string, kind = enum("parent", "court_appointed"), until = optional(date) })
}

locals {
  # Patients and their guardians sign in at the network's portal.
  at_portal  = subject.organisation == "portal" && context.purpose == "patient_request"
  is_patient = local.at_portal && subject.id == resource.patient.id
}

policy_set "portal" {
  permit "own_record" {
    resource   = "record"
    operations = ["read"]
    when       = local.is_patient
  }

  permit "guardian" {
    resource   = "record"
    operations = ["read"]
    when = local.at_portal && anytrue([
      for g in resource.patient.guardians :
      g.id == subject.id && (g.until == null || local.today <= g.until) &&
      (g.kind == "court_appointed" || years(resource.patient.born, local.today) < 16)
    ])
  }
}
