resource "scanner" {
  operation "use" {}
}

function_role "examiner" {
  needs = { record = ["read", "update"], scanner = ["use"] }
}

policy_set "scanners" {
  permit "anyone" { resource = "scanner" }
}
