locals {
  emergency = context.purpose == "emergency"
}

policy_set "emergency" {
  permit "break_glass" {
    roles      = ["emergency_clinician"]
    resource   = "record"
    operations = ["read"]
    when       = local.emergency
  }

  # Other rules give way to an emergency, so not everyone may declare one.
  deny "not_declared" {
    mandatory = true
    when      = local.emergency
    unless    = local.onsite && contains(subject.roles, "emergency_clinician") && context.justification != ""
    message   = "Only this hospital's emergency clinicians may break glass, and they must give a reason."
  }

  obligation "review" {
    resource = "record"
    when     = local.emergency
    action   = "notify_privacy_office"
    parameters = {
      patient   = resource.patient.id
      by        = subject.id
      reason    = context.justification
      review_by = now + duration("3d")
    }
  }
}
