user "ada@local" {}
user "ben@local" {}

resource "record" {
  operation "read" {}
  operation "see" {}
}

policy_set "records" {
  permit "ada" {
    subjects     = ["ada@local"]
    resource     = "record"
    resource_ids = ["c1", "c2"]
  }
}
