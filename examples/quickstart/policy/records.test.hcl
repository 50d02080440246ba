# "ward test" runs the test blocks of every *.test.hcl file. They all share fixtures.

fixtures {
  record     = { type = "record", id = "r1", attributes = { physician = "ada@general", withdrawn = false } }
  researcher = { id = "kim@university", organisation = "university", roles = ["researcher"] }
}

test "a physician reads her patient's record" {
  request {
    subject   = { id = "ada@general" }
    resource  = fixture.record
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed     = true
    rule        = "global/records/own_patients"
    obligations = []
  }
}

test "the study reads it, anonymised" {
  request {
    subject   = fixture.researcher
    resource  = fixture.record
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed     = true
    reason      = "local_permit"
    obligations = ["anonymise"]
  }
}

test "not once the patient has withdrawn" {
  request {
    subject   = fixture.researcher
    resource  = merge(fixture.record, { attributes = { withdrawn = true } })
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

# A test tries one request. "ward prove" checks an invariant for every request that could come.
invariant "a withdrawn record is closed to everyone" {
  resource = "record"
  when     = resource.withdrawn
  expect { allowed = false }
}
