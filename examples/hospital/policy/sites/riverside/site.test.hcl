test "research at Riverside" {
  time = fixture.now
  request {
    subject   = { id = "ida@riverside" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed = true
    rule    = "global/consent/research"
  }

  case "by its own staff" {
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"] })] } }
  }
  case "not by others, even with consent" {
    subject  = { id = "kim@university", organisation = "university", roles = ["researcher"] }
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"], actors = ["university"] })] } }
    allowed  = false
    rule     = "local/consent/no_outside_research"
  }
}

invariant "no record goes to an outside researcher" {
  when = context.purpose == "research" && !local.onsite
  expect { allowed = false }
}
