test "research" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "gus@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "research" }
  }
  expect {
    allowed     = true
    rule        = "global/consent/research"
    obligations = ["pseudonymise"]
  }

  case "with consent" {
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"] })] } }
  }
  case "on the only day of its period" {
    resource = { attributes = {
      provisions = [merge(fixture.permit, { purposes = ["research"], from = "2026-06-01", until = "2026-06-01" })]
    } }
  }
  case "at an organisation that it names" {
    subject  = { id = "kim@university", organisation = "university", roles = ["researcher"] }
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"], actors = ["university"] })] } }
  }
  case "not without consent" {
    allowed = false
    rule    = "global/consent/not_covered"
  }
  case "not with consent to treatment" {
    resource = { attributes = { provisions = [fixture.permit] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "not before its period" {
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"], from = "2026-06-02" })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "not after its period" {
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"], until = "2026-05-31" })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "not at an organisation that it does not name" {
    subject  = { id = "kim@university", organisation = "university", roles = ["researcher"] }
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"] })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "not by calling it treatment" {
    context  = { purpose = "treatment" }
    resource = { attributes = { provisions = [fixture.permit] } }
    allowed  = false
    reason   = "no_rule"
  }
  case "not by a nurse" {
    subject  = { id = "ben@general" }
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"] })] } }
    allowed  = false
    reason   = "no_rule"
  }
  case "not a restricted record" {
    resource = { attributes = {
      confidentiality = "restricted"
      provisions      = [merge(fixture.permit, { purposes = ["research"] })]
    } }
    allowed = false
    rule    = "global/labels/restricted"
  }
}

test "billing" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "fay@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "payment" }
  }
  expect {
    allowed = true
    rule    = "global/consent/billing"
  }

  case "with consent" {
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["treatment", "payment", "operations"] })] } }
  }
  case "not without consent" {
    allowed = false
    rule    = "global/consent/not_covered"
  }
  case "not by calling it treatment" {
    resource = { attributes = { provisions = [fixture.permit] } }
    context  = { purpose = "treatment" }
    allowed  = false
    reason   = "no_rule"
  }
}

test "shared care" {
  site = "general"
  time = fixture.now
  request {
    subject   = fixture.visitor
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = true
    rule    = "global/consent/shared_care"
  }

  case "a hospital that the consent names" {
    resource = { attributes = { provisions = [merge(fixture.permit, { actors = ["riverside"] })] } }
  }
  case "not without consent" {
    allowed = false
    reason  = "no_rule"
  }
  case "not with a consent that names nobody" {
    resource = { attributes = { provisions = [fixture.permit] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
}

test "a consent with terms" {
  site = "general"
  time = fixture.now
  request {
    subject   = { id = "ada@general" }
    resource  = fixture.note
    operation = "read"
    context   = { purpose = "treatment" }
  }
  expect {
    allowed = true
    rule    = "global/care/care_team"
  }

  case "none" {
    resource = { attributes = { provisions = [fixture.permit] } }
  }
  case "this person" {
    resource = { attributes = { provisions = [merge(fixture.permit, { actors = ["ada@general"] })] } }
  }
  case "not another person" {
    resource = { attributes = { provisions = [merge(fixture.permit, { actors = ["ben@general"] })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "data of this day" {
    resource = { attributes = {
      provisions = [merge(fixture.permit, { recorded_from = "2026-05-20", recorded_until = "2026-05-20" })]
    } }
  }
  case "not later data" {
    resource = { attributes = { provisions = [merge(fixture.permit, { recorded_from = "2026-05-21" })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "not earlier data" {
    resource = { attributes = { provisions = [merge(fixture.permit, { recorded_until = "2026-05-19" })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "this record" {
    resource = { attributes = { provisions = [merge(fixture.permit, { records = ["n1"] })] } }
  }
  case "not another record" {
    resource = { attributes = { provisions = [merge(fixture.permit, { records = ["n2"] })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "this author" {
    resource = { attributes = { provisions = [merge(fixture.permit, { authors = ["ada@general"] })] } }
  }
  case "not another author" {
    resource = { attributes = { provisions = [merge(fixture.permit, { authors = ["ben@general"] })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "this encounter" {
    resource = { attributes = { provisions = [merge(fixture.permit, { related = ["e1"] })] } }
  }
  case "not another encounter" {
    resource = { attributes = { provisions = [merge(fixture.permit, { related = ["e2"] })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "this label" {
    resource = { attributes = { provisions = [merge(fixture.permit, { labels = ["normal"] })] } }
  }
  case "not another label" {
    resource = { attributes = {
      confidentiality = "restricted"
      provisions      = [merge(fixture.permit, { labels = ["normal"] })]
    } }
    allowed = false
    rule    = "global/consent/not_covered"
  }
  case "this topic, by a second provision" {
    resource = { attributes = {
      confidentiality = "restricted"
      topics          = ["psychiatry"]
      provisions = [
        merge(fixture.permit, { labels = ["normal"] }),
        merge(fixture.permit, { labels = ["psychiatry"], actors = ["ada@general"] }),
      ]
    } }
  }
  case "not a record with a further topic" {
    resource = { attributes = {
      confidentiality = "restricted"
      topics          = ["psychiatry", "substance_use"]
      provisions      = [merge(fixture.permit, { labels = ["psychiatry"] })]
    } }
    allowed = false
    rule    = "global/consent/not_covered"
  }
  case "not a record with no topic" {
    resource = { attributes = { provisions = [merge(fixture.permit, { labels = ["psychiatry"] })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "they hold on its only day" {
    resource = { attributes = { provisions = [merge(fixture.permit, { records = ["n2"], from = "2026-06-01", until = "2026-06-01" })] } }
    allowed  = false
    rule     = "global/consent/not_covered"
  }
  case "they end when it does" {
    resource = { attributes = { provisions = [merge(fixture.permit, { records = ["n2"], until = "2026-05-31" })] } }
  }
  case "those for research leave treatment alone" {
    resource = { attributes = { provisions = [merge(fixture.permit, { purposes = ["research"], records = ["n2"] })] } }
  }
}
