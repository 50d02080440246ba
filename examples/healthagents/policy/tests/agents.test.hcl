# What the agents may do under their own identities.

fixtures {
  their_trainer    = { id = "spiffe://barcelona/agent/training", organisation = "barcelona", attributes = fixture.member }
  their_classifier = { id = "spiffe://barcelona/agent/classifier", organisation = "barcelona", attributes = fixture.member }
  their_pages      = { id = "spiffe://barcelona/agent/yellow-pages", organisation = "barcelona", attributes = fixture.member }
  loan             = { purpose = "training", borrower = "spiffe://barcelona/agent/training", started_by = "núria@barcelona", classifier_build = "b1" }
}

test "another hospital's training agent borrows a public case" {
  site = "birmingham"
  request {
    subject   = fixture.their_trainer
    resource  = fixture.public_case
    operation = "read"
    context   = fixture.loan
  }
  expect {
    allowed     = true
    obligations = [{ action = "discard_after_use" }, { action = "anonymise", parameters = { form = "link" } }]
  }
}

test "but no private one" {
  site = "birmingham"
  request {
    subject   = fixture.their_trainer
    resource  = fixture.private_case
    operation = "read"
    context   = fixture.loan
  }
  expect {
    allowed = false
  }
}

test "nor any for a training that nobody has started" {
  site = "birmingham"
  request {
    subject   = fixture.their_trainer
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "training" }
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "the person who started it is judged too" {
  site = "birmingham"
  request {
    subject   = fixture.nuria
    resource  = fixture.public_case
    operation = "read"
    context   = fixture.loan
  }
  expect {
    allowed = true
    rule    = "global/case_access/training_started"
  }
}

test "and does not get the case without the agent" {
  site = "birmingham"
  request {
    subject   = fixture.nuria
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "training" }
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "a classifier agent gets a case that was referred to it" {
  site = "birmingham"
  request {
    subject   = fixture.their_classifier
    resource  = fixture.private_case
    operation = "read"
    context   = { referred_by = "ada@birmingham", referred_to = "barcelona" }
  }
  expect {
    allowed     = true
    obligations = [{ action = "anonymise", parameters = { form = "link" } }]
  }
}

test "and not one that was referred elsewhere" {
  site = "birmingham"
  request {
    subject   = fixture.their_classifier
    resource  = fixture.private_case
    operation = "read"
    context   = { referred_by = "ada@birmingham", referred_to = "valencia" }
  }
  expect {
    allowed = false
  }
}

test "a public classifier is copied" {
  site = "birmingham"
  request {
    subject   = fixture.their_classifier
    resource  = fixture.classifier
    operation = "copy"
  }
  expect {
    allowed = true
  }
}

test "a member writes its own page" {
  site = "birmingham"
  request {
    subject   = fixture.their_pages
    resource  = { type = "page", id = "barcelona" }
    operation = "replace"
  }
  expect {
    allowed = true
  }
}

test "and no other" {
  site = "birmingham"
  request {
    subject   = fixture.their_pages
    resource  = { type = "page", id = "valencia" }
    operation = "replace"
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "a database has its withdrawn case forgotten" {
  site = "birmingham"
  request {
    subject   = { id = "spiffe://barcelona/agent/database", organisation = "barcelona" }
    resource  = { type = "page", id = "barcelona" }
    operation = "forget_case"
  }
  expect {
    allowed = true
  }
}
