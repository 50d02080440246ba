types {
  team_member = object({ id = string, from = date, until = optional(date) })
}

locals {
  on_care_team = local.onsite && anytrue([
    for m in resource.patient.care_team :
    m.id == subject.id && m.from <= local.today && (m.until == null || local.today <= m.until)
  ])
}

policy_set "care" {
  permit "care_team" {
    roles    = ["clinician"]
    resource = "record"
    when     = context.purpose == "treatment" && local.on_care_team
  }
}
