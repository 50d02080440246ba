# The newcomer. It names its people, and adds no rule of its own yet.

user "isla@edinburgh" {
  roles      = ["senior_clinician"]
  attributes = { experience_years = 12 }
}

user "euan@edinburgh" {
  roles      = ["clinician"]
  attributes = { experience_years = 1 }
}
