package audit

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
)

// AuditEvent is a FHIR R4 AuditEvent resource.
type AuditEvent struct {
	ResourceType   string       `json:"resourceType"`
	ID             string       `json:"id"`
	Type           fhirCoding   `json:"type"`
	Subtype        []fhirCoding `json:"subtype"`
	Action         string       `json:"action"`
	Recorded       time.Time    `json:"recorded"`
	Outcome        string       `json:"outcome"`
	OutcomeDesc    string       `json:"outcomeDesc,omitempty"`
	PurposeOfEvent []fhirText   `json:"purposeOfEvent,omitempty"`
	Agent          []fhirAgent  `json:"agent"`
	Source         fhirSource   `json:"source"`
	Entity         []fhirEntity `json:"entity"`
}

type fhirCoding struct {
	System  string `json:"system"`
	Code    string `json:"code"`
	Display string `json:"display,omitempty"`
}

type fhirText struct {
	Text string `json:"text"`
}

type fhirIdentifier struct {
	Type   fhirText `json:"type,omitzero"`
	System string   `json:"system,omitempty"`
	Value  string   `json:"value,omitempty"`
}

type fhirReference struct {
	Identifier fhirIdentifier `json:"identifier,omitzero"`
	Display    string         `json:"display,omitempty"`
}

type fhirAgent struct {
	Who       fhirReference `json:"who,omitzero"`
	Requestor bool          `json:"requestor"`
}

type fhirSource struct {
	Site     string        `json:"site,omitempty"`
	Observer fhirReference `json:"observer"`
}

type fhirEntity struct {
	What   fhirReference `json:"what,omitzero"`
	Detail []fhirDetail  `json:"detail,omitempty"`
}

type fhirDetail struct {
	Type  string `json:"type"`
	Value string `json:"valueString"`
}

const dicom = "http://dicom.nema.org/resources/ontology/DCM"

// fhirString meets FHIR's rule that a string is not blank, holds no control
// characters and is at most 1 MB. An empty result is left out.
func fhirString(s string) string {
	if strings.TrimSpace(s) == "" {
		return ""
	}
	return text.Safe(text.Shorten(s, 50_000))
}

// FHIR restates the record of a site. Ward cannot know which of FHIR's actions an
// operation is, so each is "execute", with the operation as a detail.
func (r *Record) FHIR(site string) AuditEvent {
	s := r.summarise()
	event := AuditEvent{
		ResourceType: "AuditEvent", ID: r.ID, Action: "E", Recorded: r.Time, Outcome: "0", OutcomeDesc: fhirString(text.WithHint(s.reason, s.detail)),
		Type:    fhirCoding{dicom, "110100", "Application Activity"},
		Subtype: []fhirCoding{{System: "urn:ward:audit:kind", Code: string(r.Kind)}},
		Source:  fhirSource{fhirString(site), fhirReference{Display: "Ward PDP"}},
	}
	if s.reason == "" {
		event.OutcomeDesc = fhirString(s.detail)
	}
	if r.Search != nil || r.Filter != nil {
		event.Type = fhirCoding{dicom, "110112", "Query"}
	} else if r.Decision != nil || r.Grant != nil {
		event.Type = fhirCoding{dicom, "110113", "Security Alert"}
	}
	if s.result == "deny" || r.filterRefusal() != "" || r.Kind == KindPolicyRefused || r.Kind == KindSignInRefused || r.Kind == KindPeerRefused {
		event.Outcome = "4" // minor failure
	}
	if why := fhirString(s.justification); why != "" {
		event.PurposeOfEvent = []fhirText{{why}}
	}
	event.Agent, event.Entity = r.fhirAgents(s), []fhirEntity{r.fhirEntity(s)}
	return event
}

func (r *Record) fhirAgents(s summary) (agents []fhirAgent) {
	// A grant's giver need not be the one who asked for it.
	person := r.User
	if r.Request != nil {
		person = s.subject
	}
	if id := fhirString(person); id != "" {
		agents = append(agents, fhirAgent{fhirReference{Identifier: fhirIdentifier{Value: id}}, true})
	}
	for _, id := range slices.Compact([]string{r.Caller, r.Via}) {
		if id != "" {
			agents = append(agents, fhirAgent{fhirReference{Identifier: fhirIdentifier{System: "urn:ietf:rfc:3986", Value: id}}, len(agents) == 0})
		}
	}
	if len(agents) == 0 {
		agents = append(agents, fhirAgent{Who: fhirReference{Display: "Ward PDP"}})
	}
	return agents
}

func (r *Record) fhirEntity(s summary) fhirEntity {
	entity := fhirEntity{What: fhirReference{Identifier: fhirIdentifier{Type: fhirText{fhirString(s.resource.Type)}, Value: fhirString(s.resource.ID)}}}
	giver := ""
	if r.Grant != nil {
		giver = r.Grant.From
	}
	for _, detail := range []fhirDetail{
		{"operation", s.operation}, {"organisation", s.organisation}, {"rule", s.rule}, {"grant", s.grant}, {"giver", giver}, {"level", s.level},
		{"obligations", s.obligations}, {"function_role", r.FunctionRole}, {"via", r.Via}, {"revision", cmp.Or(r.Revision, "none")},
	} {
		detail.Value = fhirString(detail.Value)
		if detail.Value != "" {
			entity.Detail = append(entity.Detail, detail)
		}
	}
	return entity
}
