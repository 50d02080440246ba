# Files under global/ are the network's layer: every site sees them.
# This one declares the words that rules and requests may use.

role "clinician" {}
role "researcher" {}

resource "record" {
  attributes = {
    physician = string
    withdrawn = optional(bool, false) # false when a request leaves it out
  }

  # The level is the sensitivity, from 0 (highest) to 7.
  operation "update" { level = 0 }
  operation "read" { level = 1 }
}

context {
  attributes = {
    purpose = optional(enum("treatment", "research"), "treatment")
  }
}
