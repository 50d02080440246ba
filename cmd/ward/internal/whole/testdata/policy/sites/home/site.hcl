role "auditor" {}

hierarchy "unit" {
  parents = { ward_7 = "stroke" }
}

user "ada" {
  roles      = ["nurse"]
  attributes = { unit = "medicine", shift = "1d", hired = "2020-02-29", badge = { until = "2027-01-01T01:00:00+01:00" } }
}
user "ben" { roles = ["auditor"] }
user "cy" { attributes = { locked = true } }

policy_set "audit" {
  permit "auditors" {
    roles = ["auditor"]
    when  = context.purpose == "audit"
  }
}

directory "staff" { file = "staff.csv" }
