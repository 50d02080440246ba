# The paper's eight levels of sensitivity, under the network's rules.

test "level 0: the physician updates her patient's record" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.private_case
    operation = "update"
  }
  expect {
    allowed = true
    rule    = "global/case_access/physician"
    level   = 0
  }
}

test "level 0: a colleague may not" {
  site = "birmingham"
  request {
    subject   = fixture.ben
    resource  = fixture.private_case
    operation = "update"
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "level 1: the physician reads the private record whole" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.private_case
    operation = "read"
  }
  expect {
    allowed     = true
    level       = 1
    obligations = []
  }
}

test "level 2: another hospital trains on a public case, anonymised" {
  site = "birmingham"
  request {
    subject   = fixture.trainer
    resource  = fixture.public_case
    operation = "read"
    context   = { purpose = "training" }
  }
  expect {
    allowed     = true
    level       = 2
    obligations = ["discard_after_use", { action = "anonymise", parameters = { form = "link" } }]
  }
}

test "level 2: but not on a private one" {
  site = "birmingham"
  request {
    subject   = fixture.trainer
    resource  = fixture.private_case
    operation = "read"
    context   = { purpose = "training" }
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "level 3: an experienced clinician creates a classifier" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.classifier
    operation = "create"
  }
  expect {
    allowed = true
    level   = 3
  }
}

test "level 4: she rates one that she has run" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = merge(fixture.classifier, { attributes = { raters = ["ada@birmingham"] } })
    operation = "rate"
  }
  expect {
    allowed = true
    level   = 4
  }
}

test "level 4: but no other" {
  site = "birmingham"
  request {
    subject   = fixture.ada
    resource  = fixture.classifier
    operation = "rate"
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "level 5: a trainee runs a local classifier" {
  site = "birmingham"
  request {
    subject   = fixture.cy
    resource  = merge(fixture.classifier, { attributes = { scope = "local" } })
    operation = "execute"
  }
  expect {
    allowed = true
    level   = 5
  }
}

test "level 6: any member runs a global classifier" {
  site = "birmingham"
  request {
    subject   = fixture.pau
    resource  = fixture.classifier
    operation = "execute"
  }
  expect {
    allowed = true
    level   = 6
  }
}

test "level 7: even an outsider asks the Yellow Pages" {
  site = "birmingham"
  request {
    subject   = fixture.outsider
    resource  = { type = "service", id = "yellow_pages" }
    operation = "invoke"
  }
  expect {
    allowed = true
    level   = 7
  }
}
