test "a patient" {
  site = "general"
  time = fixture.now
  request {
    subject   = fixture.patient
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "patient_request" }
  }
  expect {
    allowed = true
    rule    = "global/portal/own_record"
  }

  case "reads her record" {}
  case "does not write it" {
    operation = "write"
    allowed   = false
    reason    = "no_rule"
  }
  case "does not read another's" {
    subject = { id = "p2" }
    allowed = false
    reason  = "no_rule"
  }
  case "signs in only at the portal" {
    subject = { organisation = "riverside" }
    allowed = false
    reason  = "no_rule"
  }
}

test "a guardian" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "g1", organisation = "portal" }
    resource  = merge(fixture.note, { attributes = { patient = { born = "2010-06-02", guardians = [{ id = "g1", kind = "parent" }] } } })
    operation = "read"
    context   = { purpose = "patient_request" }
  }
  expect {
    allowed = true
    rule    = "global/portal/guardian"
  }

  case "until the eve of the 16th birthday" {}
  case "not from that birthday" {
    time    = "2026-06-02T10:00:00Z"
    allowed = false
    reason  = "no_rule"
  }
  case "of an adult, if a court says so" {
    resource = { attributes = { patient = { born = "1940-01-01", guardians = [{ id = "g1", kind = "court_appointed" }] } } }
  }
  case "on the last day of that" {
    resource = { attributes = { patient = { guardians = [{ id = "g1", kind = "court_appointed", until = "2026-06-01" }] } } }
  }
  case "not once that has ended" {
    resource = { attributes = { patient = { guardians = [{ id = "g1", kind = "court_appointed", until = "2026-05-31" }] } } }
    allowed  = false
    reason   = "no_rule"
  }
  case "not someone else" {
    subject = { id = "g2" }
    allowed = false
    reason  = "no_rule"
  }
  case "not a restricted record" {
    resource = { attributes = { confidentiality = "restricted" } }
    allowed  = false
    rule     = "global/labels/restricted"
  }
  case "not if the child has refused" {
    resource = { attributes = { provisions = [merge(fixture.deny, { actors = ["g1"] })] } }
    allowed  = false
    rule     = "global/consent/by_patient"
  }
}
