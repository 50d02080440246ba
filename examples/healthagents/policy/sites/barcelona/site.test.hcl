test "Núria runs the experimental classifier" {
  request {
    subject   = fixture.nuria
    resource  = merge(fixture.classifier, { id = "glioma-experimental" })
    operation = "execute"
  }
  expect {
    allowed = true
  }
}

test "nobody else does" {
  request {
    subject   = fixture.pau
    resource  = merge(fixture.classifier, { id = "glioma-experimental" })
    operation = "execute"
  }
  expect {
    allowed = false
    rule    = "local/classifier_access/experimental"
  }
}

invariant "no classifier is copied" {
  resource   = "classifier"
  operations = ["copy"]
  expect { allowed = false }
}
