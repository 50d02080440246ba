policy_set "labels" {
  deny "restricted" {
    resource = "record"
    when     = resource.confidentiality != "normal" || length(resource.topics) > 0
    unless   = local.on_care_team || local.emergency || local.is_patient
    message  = "Only the care team may open a restricted record."
  }

  deny "very_restricted" {
    mandatory = true
    resource  = "record"
    when      = resource.confidentiality == "very_restricted"
    unless    = local.consented || local.is_patient
    message   = "This record needs the patient's express consent."
  }
}
