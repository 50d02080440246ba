test "break glass" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "dev@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "emergency", justification = "unconscious" }
  }
  expect {
    allowed = true
    rule    = "global/emergency/break_glass"
    obligations = [{
      action     = "notify_privacy_office"
      parameters = { patient = "p1", by = "dev@general", reason = "unconscious", review_by = timestamp("2026-06-04T10:00:00Z") }
    }]
  }

  case "opens a record" {}
  case "opens a restricted one" {
    resource = { attributes = { confidentiality = "restricted" } }
  }
  case "passes a refusal that excepts emergencies" {
    resource = { attributes = { provisions = [merge(fixture.deny, { except_emergency = true })] } }
  }
  case "opens what a consent keeps for emergencies" {
    resource = { attributes = {
      confidentiality = "restricted"
      provisions = [
        merge(fixture.permit, { labels = ["normal"] }),
        merge(fixture.permit, { purposes = ["emergency"], labels = ["restricted"] }),
      ]
    } }
  }
  case "not what a consent to treatment leaves out" {
    resource = { attributes = {
      confidentiality = "restricted"
      provisions      = [merge(fixture.permit, { labels = ["normal"] })]
    } }
    allowed = false
    rule    = "global/consent/not_covered"
  }
  case "not past any other refusal of treatment" {
    resource = { attributes = { provisions = [merge(fixture.deny, { purposes = ["treatment"] })] } }
    allowed  = false
    rule     = "global/consent/by_patient"
  }
  case "not a very restricted record" {
    resource = { attributes = { confidentiality = "very_restricted" } }
    allowed  = false
    rule     = "global/labels/very_restricted"
  }
  case "not without a reason" {
    context = { justification = " " }
    allowed = false
    rule    = "global/emergency/not_declared"
  }
  case "not by any doctor" {
    subject = { id = "ada@general" }
    allowed = false
    rule    = "global/emergency/not_declared"
  }
  case "not from another hospital" {
    subject = merge(fixture.visitor, { roles = ["emergency_clinician"] })
    allowed = false
    rule    = "global/emergency/not_declared"
  }
  case "not to write" {
    operation = "write"
    allowed   = false
    reason    = "no_rule"
  }
  case "the exception is for emergencies only" {
    subject  = { id = "ada@general" }
    context  = { purpose = "treatment" }
    resource = { attributes = { provisions = [merge(fixture.deny, { except_emergency = true })] } }
    allowed  = false
    rule     = "global/consent/by_patient"
  }
}
