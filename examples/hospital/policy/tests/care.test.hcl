test "care team" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "ada@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed     = true
    rule        = "global/care/care_team"
    about       = "p1"
    obligations = []
  }

  case "a member reads" {
    level = 2
  }
  case "a member writes" {
    operation = "write"
  }
  case "a lab result is a record too" {
    resource = { type = "lab_result" }
  }
  case "on her first day" {
    resource = { attributes = { patient = { care_team = [{ id = "ada@general", from = "2026-06-01" }] } } }
  }
  case "on her last day" {
    resource = { attributes = { patient = { care_team = [{ id = "ada@general", from = "2026-05-01", until = "2026-06-01" }] } } }
  }
  case "not after midnight in London" {
    time     = "2026-06-01T23:00:00Z"
    resource = { attributes = { patient = { care_team = [{ id = "ada@general", from = "2026-05-01", until = "2026-06-01" }] } } }
    allowed  = false
    reason   = "no_rule"
  }
  case "not before she joins" {
    resource = { attributes = { patient = { care_team = [{ id = "ada@general", from = "2026-06-02" }] } } }
    allowed  = false
    reason   = "no_rule"
  }
  case "not a colleague" {
    subject = { id = "cho@general" }
    allowed = false
    reason  = "no_rule"
  }
  case "not her namesake elsewhere" {
    subject = { organisation = "riverside", roles = ["doctor"] }
    allowed = false
    reason  = "no_rule"
  }
  case "not someone who has left the staff list" {
    subject = { id = "zoe@general", roles = ["doctor"] }
    allowed = false
    reason  = "invalid_request"
  }
}

test "department" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "ben@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = true
    rule    = "global/care/department"
  }

  case "its nurse reads" {}
  case "a unit below it" {
    resource = { attributes = { unit = "stroke" } }
  }
  case "a unit through its second parent" {
    subject  = { id = "cho@general" }
    resource = { attributes = { unit = "stroke" } }
  }
  case "not the unit above it" {
    resource = { attributes = { unit = "medicine" } }
    allowed  = false
    reason   = "no_rule"
  }
  case "not a unit that nobody has listed" {
    resource = { attributes = { unit = "new_ward" } }
    allowed  = false
    reason   = "no_rule"
  }
  case "not to write" {
    operation = "write"
    allowed   = false
    reason    = "no_rule"
  }
  case "not the same department elsewhere" {
    subject = merge(fixture.visitor, { attributes = { departments = ["cardiology"] } })
    allowed = false
    reason  = "no_rule"
  }
}
