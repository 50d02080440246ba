# The permits and denies of examples/hospital at the site "general". The input has its defaults
# filled in, its lists of names as sets, and the subject as the directory gives it.
package bench

reason := "mandatory_deny" if {
	mandatory_deny
} else := "local_permit" if {
	local_permit
} else := "global_deny" if {
	global_deny
} else := "global_permit" if {
	global_permit
} else := "no_rule"

today := time.format([time.now_ns(), "Europe/London", "2006-01-02"])

onsite if input.organisation == "general"

purposes := {"emergency", "treatment"} if input.purpose == "emergency"

purposes := {input.purpose} if input.purpose != "emergency"

at_portal if {
	input.organisation == "portal"
	input.purpose == "patient_request"
}

is_patient if {
	at_portal
	input.id == input.patient.id
}

on_care_team if {
	onsite
	some m in input.patient.care_team
	m.id == input.id
	m.from <= today
	not is_over(m)
}

# The provisions that are in force today.
current contains p if {
	some p in input.provisions
	not is_to_come(p)
	not is_over(p)
}

covers_record(p) if {
	not too_early(p)
	not too_late(p)
	names_record(p)
}

names_record(p) if {
	p.records == set()
	p.authors == set()
	p.related == set()
}

names_record(p) if input.record in p.records

names_record(p) if input.author in p.authors

names_record(p) if p.related & input.related != set()

terms contains p if {
	some p in current
	p.type == "permit"
	p.purposes & purposes != set()
}

consented if {
	some p in terms
	admits_actor(p)
	admits_label(p)
	covers_record(p)
}

admits_actor(p) if input.organisation in p.actors

admits_actor(p) if {
	onsite
	p.actors == set()
}

admits_actor(p) if {
	onsite
	input.id in p.actors
}

admits_label(p) if input.confidentiality in p.labels

admits_label(p) if {
	input.confidentiality != "very_restricted"
	p.labels == set()
}

admits_label(p) if {
	input.confidentiality != "very_restricted"
	input.topics != set()
	input.topics - p.labels == set()
}

refused if {
	some p in current
	p.type == "deny"
	limits(p.purposes, purposes)
	not gives_way(p)
	limits(p.actors, {input.id, input.organisation})
	limits(p.labels, input.topics | {input.confidentiality})
	covers_record(p)
}

limits(listed, _) if listed == set()

limits(listed, given) if listed & given != set()

gives_way(p) if {
	p.except_emergency
	input.purpose == "emergency"
}

unreadable(p) if p.policy != "https://network.example/privacy/2026"

unreadable(p) if {
	p.type == "permit"
	p.purposes == set()
}

unreadable(p) if {
	p.type == "permit"
	p.except_emergency
}

unreadable(p) if p.until < p.from

unreadable(p) if p.recorded_until < p.recorded_from

unreadable(p) if {
	some id in union({p.actors, p.authors, p.records, p.related})
	contains(id, "/")
}

may_break_glass if {
	onsite
	"emergency_clinician" in input.roles
	input.justification != ""
}

needs_consent if not input.purpose in {"treatment", "emergency", "patient_request"}

needs_consent if terms != set()

needs_consent if input.confidentiality == "very_restricted"

mandatory_deny if {
	input.purpose == "emergency"
	not may_break_glass
}

mandatory_deny if {
	needs_consent
	not consented
	not is_patient
}

mandatory_deny if {
	refused
	not is_patient
}

mandatory_deny if {
	some p in input.provisions
	unreadable(p)
}

local_permit if {
	"pharmacist" in input.roles
	input.type == "prescription"
	input.operation == "read"
	input.purpose == "treatment"
}

restricted if input.confidentiality != "normal"

restricted if input.topics != set()

global_deny if {
	restricted
	input.purpose != "emergency"
	not on_care_team
	not is_patient
}

global_permit if {
	input.purpose == "emergency"
	input.operation == "read"
	"emergency_clinician" in input.roles
}

global_permit if {
	input.purpose == "treatment"
	"clinician" in input.roles
	on_care_team
}

global_permit if {
	input.purpose == "treatment"
	input.operation == "read"
	"clinician" in input.roles
	onsite
	input.unit_and_above & input.departments != set()
}

global_permit if {
	input.purpose == "treatment"
	input.operation == "read"
	"clinician" in input.roles
	not onsite
	consented
}

global_permit if {
	input.purpose == "research"
	input.operation == "read"
	"researcher" in input.roles
	consented
}

global_permit if {
	input.purpose == "payment"
	input.operation == "read"
	"billing_clerk" in input.roles
	consented
}

global_permit if {
	input.purpose == "patient_request"
	input.operation == "read"
	is_patient
}

global_permit if {
	input.purpose == "patient_request"
	input.operation == "read"
	at_portal
	some g in input.patient.guardians
	g.id == input.id
	not is_over(g)
	speaks_for_patient(g)
}

speaks_for_patient(g) if g.kind == "court_appointed"

speaks_for_patient(_) if input.patient.born > time.format([time.add_date(time.now_ns(), -16, 0, 0), "Europe/London", "2006-01-02"])

# A field that is absent leaves each of these undefined, so that "not" holds.
is_over(x) if today > x.until

is_to_come(p) if p.from > today

too_early(p) if p.recorded_from > input.recorded

too_late(p) if input.recorded > p.recorded_until
