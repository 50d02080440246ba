fixtures {
  # Birmingham's own people get their roles from its directory.
  ada = { id = "ada@birmingham", attributes = fixture.member }
  ben = { id = "ben@birmingham", attributes = fixture.member }
  cy  = { id = "cy@birmingham", attributes = fixture.member }

  pau      = { id = "pau@valencia", organisation = "valencia", roles = ["clinician"], attributes = fixture.member }
  nuria    = { id = "núria@barcelona", organisation = "barcelona", roles = ["senior_clinician"], attributes = fixture.member }
  trainer  = { id = "trainer@barcelona", organisation = "barcelona", roles = ["classifier_producer"], attributes = fixture.member }
  outsider = { id = "lee@boston", organisation = "boston", roles = ["clinician"] }
  member   = { member = true, in_eea = true }

  private_case = {
    type       = "case"
    id         = "c7"
    attributes = { visibility = "private", physician = "ada@birmingham", validated = true, age = 52 }
  }
  public_case = merge(fixture.private_case, { attributes = { visibility = "public" } })
  classifier  = { type = "classifier", id = "k1", attributes = { scope = "global", visibility = "public" } }

  second_opinion = {
    id            = "g1"
    from          = "ada@birmingham"
    to            = { organisation = "valencia", role = "clinician" }
    resource      = { type = "case", id = "c7" }
    operations    = ["read"]
    valid_until   = "2026-06-08T00:00:00Z"
    justification = "second opinion"
  }
}
