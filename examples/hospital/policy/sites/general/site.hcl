role "pharmacist" {}

hierarchy "unit" {
  parents = { coronary_care = "cardiology" }
}

policy_set "pharmacy" {
  permit "prescriptions" {
    description = "A pharmacist must see every medicine to check a new one, restricted or not."
    roles       = ["pharmacist"]
    resource    = "prescription"
    operations  = ["read"]
    when        = context.purpose == "treatment"
  }
}
