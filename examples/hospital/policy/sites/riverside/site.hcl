policy_set "consent" {
  deny "no_outside_research" {
    when    = context.purpose == "research" && !local.onsite
    message = "Riverside gives no records to outside researchers."
  }
}
