# Who sees, lends and hands over a case at its own hospital.

fixtures {
  our_trainer  = { id = "spiffe://birmingham/agent/training", organisation = "birmingham", attributes = fixture.member }
  our_database = { id = "spiffe://birmingham/agent/database", organisation = "birmingham", attributes = fixture.member }
}

test "a trainee reads a public case anonymised" {
  site = "birmingham"
  request {
    subject   = fixture.cy
    resource  = fixture.public_case
    operation = "read"
  }
  expect {
    allowed     = true
    obligations = [{ action = "anonymise", parameters = { form = "link" } }]
  }
}

test "and does not get it whole by claiming an emergency" {
  site = "birmingham"
  request {
    subject   = fixture.cy
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "emergency", justification = "urgent" }
  }
  expect {
    allowed = false
    rule    = "global/case_access/claimed_emergency"
  }
}

test "nor does someone to whom it is lent" {
  site   = "birmingham"
  grants = [merge(fixture.second_opinion, { to = { organisation = "birmingham", role = "trainee" }, valid_until = "2100-01-01T00:00:00Z" })]
  request {
    subject   = fixture.cy
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "emergency", justification = "urgent" }
  }
  expect { allowed = false }
}

test "its physician reads it whole" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.public_case
    operation = "read"
  }
  expect {
    allowed     = true
    obligations = []
  }
}

test "training at home keeps the fields that stay there" {
  site = "birmingham"
  request {
    subject   = fixture.our_trainer
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "training", borrower = "spiffe://birmingham/agent/training", started_by = "ada@birmingham", classifier_build = "b1" }
  }
  expect {
    allowed     = true
    obligations = ["discard_after_use", { action = "anonymise", parameters = { form = "link", at_home = true } }]
  }
}

test "a visitor lists nothing" {
  site = "birmingham"
  request {
    subject   = fixture.trainer
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "training", part_of = "list" }
  }
  expect {
    allowed = false
    rule    = "global/case_access/lists_stay_here"
  }
}

test "a physician lends her case for 90 days" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.private_case
    operation = "lend"
    context   = { loan_days = 90, loan_operations = ["read", "update"] }
  }
  expect {
    allowed = true
  }
}

test "but not the right to withdraw it" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.private_case
    operation = "lend"
    context   = { loan_days = 1, loan_operations = ["read", "withdraw"] }
  }
  expect {
    allowed = false
    rule    = "global/case_access/rights_that_stay"
  }
}

test "she sees who has opened it" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.private_case
    operation = "list_accesses"
  }
  expect {
    allowed = true
  }
}

test "a senior clinician reassigns a stranded case" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = merge(fixture.private_case, { attributes = { physician = "bne@birmingham", stranded = true } })
    operation = "reassign"
  }
  expect {
    allowed = true
  }
}

test "the database ends the grants on a withdrawn case" {
  site = "birmingham"
  request {
    subject   = fixture.our_database
    resource  = merge(fixture.private_case, { attributes = { withdrawn = true } })
    operation = "end_grants"
  }
  expect {
    allowed = true
  }
}

test "and on no other" {
  site = "birmingham"
  request {
    subject   = fixture.our_database
    resource  = fixture.private_case
    operation = "end_grants"
  }
  expect {
    allowed = false
  }
}
