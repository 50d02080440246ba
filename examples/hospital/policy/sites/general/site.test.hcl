test "a pharmacist" {
  time = fixture.now
  request {
    subject   = { id = "eva@general" }
    resource  = merge(fixture.note, { type = "prescription" })
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = true
    rule    = "local/pharmacy/prescriptions"
  }

  case "reads a prescription" {}
  case "a restricted one too, over the network's deny" {
    resource = { attributes = { confidentiality = "restricted" } }
  }
  case "not over the patient's refusal" {
    resource = { attributes = { provisions = [fixture.deny] } }
    allowed  = false
    rule     = "global/consent/by_patient"
    reason   = "mandatory_deny"
  }
  case "not a note" {
    resource = { type = "note" }
    allowed  = false
    reason   = "no_rule"
  }
}

test "General's own unit" {
  time = fixture.now
  request {
    subject   = { id = "ben@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = true
    rule    = "global/care/department"
  }

  case "lies below cardiology" {
    resource = { attributes = { unit = "coronary_care" } }
  }
}
