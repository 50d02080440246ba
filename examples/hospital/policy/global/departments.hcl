hierarchy "unit" {
  open = true
  parents = {
    cardiology = "medicine"
    neurology  = "medicine"
    stroke     = ["cardiology", "neurology"]
    surgery    = []
  }
}

policy_set "care" {
  permit "department" {
    roles      = ["clinician"]
    resource   = "record"
    operations = ["read"]
    when       = context.purpose == "treatment" && local.onsite && within(hierarchy.unit, resource.unit, subject.departments)
  }
}
