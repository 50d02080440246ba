test "the contract with Barcelona overrides the ban on research" {
  time = "2026-06-01T10:00:00Z"
  request {
    subject   = fixture.nuria
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed = true
    rule    = "local/case_access/barcelona_contract"
  }
}

test "the contract ends" {
  time = "2027-01-01T00:00:00Z"
  request {
    subject   = fixture.nuria
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed = false
    rule    = "global/case_access/research"
  }
}

test "a case of unknown age stays here" {
  request {
    subject   = fixture.trainer
    resource  = merge(fixture.public_case, { attributes = { age = null } })
    operation = "read"
    context   = { purpose = "training" }
  }
  expect {
    allowed = false
    rule    = "local/case_access/children_stay_here"
  }
}

test "breaking the glass is reviewed" {
  request {
    subject   = fixture.ben
    resource  = fixture.private_case
    operation = "read"
    context   = { purpose = "emergency", justification = "unconscious on arrival" }
  }
  expect {
    allowed     = true
    obligations = ["review"]
  }
}

test "breaking the glass needs a reason" {
  request {
    subject   = fixture.ben
    resource  = fixture.private_case
    operation = "read"
    context   = { purpose = "emergency" }
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "nothing opens a withdrawn case" {
  request {
    subject   = fixture.ben
    resource  = merge(fixture.private_case, { attributes = { withdrawn = true } })
    operation = "read"
    context   = { purpose = "emergency", justification = "unconscious on arrival" }
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "a physician lends her right for a second opinion" {
  time   = "2026-06-01T10:00:00Z"
  grants = [fixture.second_opinion]
  request {
    subject   = fixture.pau
    resource  = fixture.private_case
    operation = "read"
  }
  expect {
    allowed = true
    reason  = "delegated"
    grant   = "g1"
  }
}

test "a classifier that holds our children is not copied" {
  request {
    subject   = fixture.their_classifier
    resource  = merge(fixture.classifier, { attributes = { children_from = ["birmingham"] } })
    operation = "copy"
  }
  expect {
    allowed = false
    reason  = "local_deny"
  }
}

test "so a global one is not trained on them" {
  request {
    subject   = fixture.ada
    resource  = merge(fixture.public_case, { attributes = { age = 9 } })
    operation = "read"
    context   = { purpose = "training", borrower = "spiffe://birmingham/agent/training", classifier_scope = "global" }
  }
  expect {
    allowed = false
    reason  = "local_deny"
  }
}

invariant "children stay home" {
  resource = "case"
  when     = resource.age != null && resource.age < 18 && !local.onsite
  expect { allowed = false }
}

invariant "so do the classifiers that hold them" {
  resource = "classifier"
  when     = contains(resource.children_from, "birmingham") && !local.onsite
  expect { allowed = false }
}

invariant "every emergency is reviewed" {
  resource = "case"
  when     = context.purpose == "emergency"
  expect { obligations = ["review"] }
}

invariant "research ends with the contract" {
  resource   = "case"
  when       = context.purpose == "research"
  valid_from = "2027-01-01T00:00:00Z"
  expect { allowed = false }
}
