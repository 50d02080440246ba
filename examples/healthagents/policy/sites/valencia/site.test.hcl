test "the archive is open to outside research, fully anonymised" {
  request {
    subject   = fixture.outsider
    resource  = merge(fixture.public_case, { id = "archive-1" })
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed     = true
    obligations = [{ action = "anonymise", parameters = { form = "full" } }, { action = "anonymise", parameters = { form = "link" } }]
  }
}

test "its private cases still stay in the network" {
  request {
    subject   = fixture.outsider
    resource  = merge(fixture.private_case, { id = "archive-1" })
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed = false
    rule    = "global/data_protection/private_leaves_network"
  }
}

test "no training in office hours" {
  time = "2026-06-01T10:00:00Z"
  request {
    subject   = fixture.trainer
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "training" }
  }
  expect {
    allowed = false
    reason  = "local_deny"
  }
}

test "training at the weekend" {
  time = "2026-06-06T10:00:00Z"
  request {
    subject   = fixture.trainer
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "training" }
  }
  expect {
    allowed = true
  }
}

invariant "only the archive is open to research" {
  resource = "case"
  when     = context.purpose == "research"
  unless   = startswith(resource.id, "archive-")
  expect { allowed = false }
}
