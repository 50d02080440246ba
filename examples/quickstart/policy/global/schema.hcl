# Files under global/ are the network's layer: every site sees them.
# This one declares the words that rules and requests may use.

role "clinician" {}
role "researcher" {}

# What a deny rests on is required, and has no default. A request that leaves it
# out, or misspells it, is then refused, where a default would let it pass.
resource "record" {
  attributes = {
    physician = string
    withdrawn = bool
  }

  # The level is the sensitivity, from 0 (highest) to 7.
  operation "update" { level = 0 }
  operation "read" { level = 1 }
}

context {
  attributes = {
    purpose = enum("treatment", "research")
  }
}
