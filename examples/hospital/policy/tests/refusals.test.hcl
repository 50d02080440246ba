test "a refusal" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "ada@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = false
    rule    = "global/consent/by_patient"
    message = "The patient has refused this use of the record."
  }

  case "of everything" {
    resource = { attributes = { provisions = [fixture.deny] } }
  }
  case "beats a consent" {
    resource = { attributes = { provisions = [fixture.permit, fixture.deny] } }
  }
  case "of this purpose" {
    resource = { attributes = { provisions = [merge(fixture.deny, { purposes = ["treatment"] })] } }
  }
  case "of another purpose" {
    resource = { attributes = { provisions = [merge(fixture.deny, { purposes = ["research"] })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "on its only day" {
    resource = { attributes = { provisions = [merge(fixture.deny, { from = "2026-06-01", until = "2026-06-01" })] } }
  }
  case "that has ended" {
    resource = { attributes = { provisions = [merge(fixture.deny, { until = "2026-05-31" })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "that is yet to start" {
    resource = { attributes = { provisions = [merge(fixture.deny, { from = "2026-06-02" })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "of this person" {
    resource = { attributes = { provisions = [merge(fixture.deny, { actors = ["ada@general"] })] } }
  }
  case "of this hospital" {
    resource = { attributes = { provisions = [merge(fixture.deny, { actors = ["general"] })] } }
  }
  case "of another person" {
    resource = { attributes = { provisions = [merge(fixture.deny, { actors = ["ben@general"] })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "of this day's data" {
    resource = { attributes = {
      provisions = [merge(fixture.deny, { recorded_from = "2026-05-20", recorded_until = "2026-05-20" })]
    } }
  }
  case "of later data" {
    resource = { attributes = { provisions = [merge(fixture.deny, { recorded_from = "2026-05-21" })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "of earlier data" {
    resource = { attributes = { provisions = [merge(fixture.deny, { recorded_until = "2026-05-19" })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "of this record" {
    resource = { attributes = { provisions = [merge(fixture.deny, { records = ["n1"] })] } }
  }
  case "of this author" {
    resource = { attributes = { provisions = [merge(fixture.deny, { authors = ["ada@general"] })] } }
  }
  case "of this encounter" {
    resource = { attributes = { provisions = [merge(fixture.deny, { related = ["e1"] })] } }
  }
  case "of other records, authors and encounters" {
    resource = { attributes = {
      provisions = [merge(fixture.deny, { records = ["n2"], authors = ["ben@general"], related = ["e2"] })]
    } }
    allowed = true
    rule    = "global/care/care_team"
  }
  case "of this label" {
    resource = { attributes = {
      confidentiality = "restricted"
      provisions      = [merge(fixture.deny, { labels = ["restricted"] })]
    } }
  }
  case "of one of its topics" {
    resource = { attributes = {
      topics     = ["psychiatry", "substance_use"]
      provisions = [merge(fixture.deny, { labels = ["psychiatry"] })]
    } }
  }
  case "of another label" {
    resource = { attributes = { provisions = [merge(fixture.deny, { labels = ["restricted"] })] } }
    allowed  = true
    rule     = "global/care/care_team"
  }
  case "does not shut out the patient" {
    subject  = fixture.patient
    context  = { purpose = "patient_request" }
    resource = { attributes = { provisions = [fixture.deny] } }
    allowed  = true
    rule     = "global/portal/own_record"
  }
}

test "what is not understood denies" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "ada@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = false
    reason  = "invalid_request"
  }

  case "a nested provision" {
    resource = { attributes = { provisions = [merge(fixture.permit, { provision = [{ type = "deny" }] })] } }
  }
  case "a limit by clinical code" {
    resource = { attributes = { provisions = [merge(fixture.permit, { code = ["LOINC/34133-9"] })] } }
  }
  case "a misspelt end" {
    resource = { attributes = { provisions = [merge(fixture.permit, { untill = "2026-01-01" })] } }
  }
  case "a study's own purpose" {
    resource = { attributes = { provisions = [merge(fixture.deny, { purposes = ["study_42"] })] } }
  }
  case "an unknown label" {
    resource = { attributes = { provisions = [merge(fixture.deny, { labels = ["celebrity"] })] } }
  }
  case "consents that were not looked up" {
    resource = { attributes = { provisions = null } }
  }
  case "another privacy policy" {
    resource = { attributes = { provisions = [merge(fixture.permit, { policy = "https://elsewhere.example/privacy" })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
  case "a permit with no purpose" {
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = [] })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
  case "a permit that excepts emergencies" {
    resource = { attributes = { provisions = [merge(fixture.permit, { except_emergency = true })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
  case "a period that ends before it starts" {
    resource = { attributes = { provisions = [merge(fixture.deny, { from = "2026-12-01", until = "2026-01-12" })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
  case "a period of data that does so" {
    resource = { attributes = {
      provisions = [merge(fixture.deny, { recorded_from = "2026-12-01", recorded_until = "2026-01-12" })]
    } }
    reason = "mandatory_deny"
    rule   = "global/consent/cannot_be_read"
  }
  case "a bare reference to a group" {
    resource = { attributes = { provisions = [merge(fixture.deny, { actors = ["Group/7"] })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
  case "a bare reference to an author" {
    resource = { attributes = { provisions = [merge(fixture.deny, { authors = ["Organization/3"] })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
  case "a bare reference to a record" {
    resource = { attributes = { provisions = [merge(fixture.deny, { records = ["Observation/n1"] })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
  case "a bare reference to an encounter" {
    resource = { attributes = { provisions = [merge(fixture.deny, { related = ["Encounter/e1"] })] } }
    reason   = "mandatory_deny"
    rule     = "global/consent/cannot_be_read"
  }
}
