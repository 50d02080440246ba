resource "record" {
  attributes = { size = optional(number, 0) }

  operation "read" { level = 0 }
  operation "list" {}
}

policy_set "records" {
  permit "staff" {
    organisations = ["leeds"]
    resource      = "record"
    operations    = ["read"]
    when          = resource.size < 10
    valid_until   = "2030-01-01T00:00:00Z"
  }

  obligation "anonymise" {
    action     = "anonymise"
    parameters = { form = "link" }
  }
}
