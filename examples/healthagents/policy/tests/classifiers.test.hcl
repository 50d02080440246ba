# A classifier goes only where its cases may.

test "a member in the EEA copies a classifier that holds private cases" {
  site = "birmingham"
  request {
    subject   = fixture.their_classifier
    resource  = merge(fixture.classifier, { attributes = { private_from = ["birmingham"] } })
    operation = "copy"
  }
  expect {
    allowed = true
  }
}

test "a member outside it does not even see it listed" {
  site = "birmingham"
  request {
    subject   = merge(fixture.their_pages, { attributes = { in_eea = false } })
    resource  = merge(fixture.classifier, { attributes = { private_from = ["birmingham"] } })
    operation = "list"
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "a lender lets a member hold a copy" {
  site = "birmingham"
  request {
    subject   = fixture.their_classifier
    resource  = merge(fixture.classifier, { attributes = { sites = ["birmingham"] } })
    operation = "hold"
  }
  expect {
    allowed = true
  }
}

test "the maker obeys a lender that does not" {
  site = "birmingham"
  request {
    subject   = fixture.their_classifier
    resource  = fixture.classifier
    operation = "copy"
    context   = { withheld_by = ["valencia"] }
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "a stale classifier can still be retired" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = merge(fixture.classifier, { attributes = { stale = true } })
    operation = "retire"
  }
  expect {
    allowed = true
  }
}

test "but not run" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = merge(fixture.classifier, { attributes = { stale = true } })
    operation = "execute"
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "one from before loans were recorded runs at home" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = merge(fixture.classifier, { attributes = { untraced = true } })
    operation = "execute"
  }
  expect {
    allowed = true
  }
}

test "and nowhere else" {
  site = "birmingham"
  request {
    subject   = fixture.pau
    resource  = merge(fixture.classifier, { attributes = { untraced = true } })
    operation = "execute"
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "nor does one that reads a field which stays at home" {
  site = "birmingham"
  request {
    subject   = fixture.pau
    resource  = merge(fixture.classifier, { attributes = { home_fields = true } })
    operation = "execute"
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "a missing classifier is refused" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = merge(fixture.classifier, { attributes = { missing = true } })
    operation = "execute"
  }
  expect {
    allowed = false
    reason  = "mandatory_deny"
  }
}

test "a maker's rating is not counted" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = merge(fixture.classifier, { attributes = { maker = "ada@birmingham", raters = ["ada@birmingham"] } })
    operation = "rate"
  }
  expect {
    allowed     = true
    obligations = [{ action = "leave_uncounted" }]
  }
}

invariant "a classifier that holds a private case stays with members inside the EEA" {
  resource = "classifier"
  when     = length(resource.private_from) > 0 && !local.onsite
  unless   = subject.member && subject.in_eea
  expect { allowed = false }
}

invariant "a classifier that holds a withdrawn case is not used" {
  resource   = "classifier"
  operations = ["execute", "copy", "hold"]
  when       = resource.stale
  expect { allowed = false }
}

invariant "no maker moves her classifier's reputation" {
  resource   = "classifier"
  operations = ["rate"]
  when       = resource.maker != null && resource.maker == subject.id
  expect { obligations = ["leave_uncounted"] }
}
