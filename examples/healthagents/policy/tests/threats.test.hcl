test "a junior clinician creates no classifier" {
  site = "birmingham"
  request {
    subject   = fixture.ben
    resource  = fixture.classifier
    operation = "create"
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "nor does an outsider who claims to be senior" {
  site = "birmingham"
  request {
    subject   = merge(fixture.outsider, { roles = ["senior_clinician"], attributes = { experience_years = 30 } })
    resource  = fixture.classifier
    operation = "create"
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "a junior clinician rates nothing, not even what he has run" {
  site = "birmingham"
  request {
    subject   = fixture.ben
    resource  = merge(fixture.classifier, { attributes = { raters = ["ben@birmingham"] } })
    operation = "rate"
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}

test "an outsider cannot call the training service" {
  site = "birmingham"
  request {
    subject   = fixture.outsider
    resource  = { type = "service", id = "training" }
    operation = "invoke"
  }
  expect {
    allowed = false
    reason  = "no_rule"
  }
}
