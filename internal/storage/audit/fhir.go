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
	ResourceType   string        `json:"resourceType"`
	ID             string        `json:"id"`
	Meta           fhirMeta      `json:"meta,omitzero"`
	Type           fhirCoding    `json:"type"`
	Subtype        []fhirCoding  `json:"subtype"`
	Action         Action        `json:"action"`
	Recorded       time.Time     `json:"recorded"`
	Outcome        string        `json:"outcome"`
	OutcomeDesc    string        `json:"outcomeDesc,omitempty"`
	PurposeOfEvent []fhirConcept `json:"purposeOfEvent,omitempty"`
	Agent          []fhirAgent   `json:"agent"`
	Source         fhirSource    `json:"source"`
	Entity         []fhirEntity  `json:"entity"`
}

type fhirMeta struct {
	Profile []string `json:"profile"`
}

type fhirConcept struct {
	Coding []fhirCoding `json:"coding,omitempty"`
	Text   string       `json:"text,omitempty"`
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
	Type       string         `json:"type,omitempty"`
	Identifier fhirIdentifier `json:"identifier,omitzero"`
	Display    string         `json:"display,omitempty"`
}

type fhirAgent struct {
	Type         fhirConcept   `json:"type,omitzero"`
	Role         []fhirConcept `json:"role,omitempty"`
	Who          fhirReference `json:"who,omitzero"`
	Requestor    bool          `json:"requestor"`
	Network      fhirNetwork   `json:"network,omitzero"`
	PurposeOfUse []fhirConcept `json:"purposeOfUse,omitempty"`
}

type fhirNetwork struct {
	Address string `json:"address"`
	Type    string `json:"type"`
}

type fhirSource struct {
	Site     string        `json:"site,omitempty"`
	Observer fhirReference `json:"observer"`
	Type     []fhirCoding  `json:"type,omitempty"`
}

type fhirEntity struct {
	What   fhirReference `json:"what,omitzero"`
	Type   fhirCoding    `json:"type,omitzero"`
	Role   fhirCoding    `json:"role,omitzero"`
	Query  []byte        `json:"query,omitempty"`
	Detail []fhirDetail  `json:"detail,omitempty"`
}

type fhirDetail struct {
	Type  string `json:"type"`
	Value string `json:"valueString"`
}

const dicom = "http://dicom.nema.org/resources/ontology/DCM"

var (
	securityAlert = dicomCode("110113", "Security Alert")
	wardItself    = fhirReference{Display: "Ward PDP"}
)

func identified(id string) fhirReference { return fhirReference{Identifier: fhirIdentifier{Value: id}} }

func identifiedByURI(id string) fhirReference {
	return fhirReference{Identifier: fhirIdentifier{System: "urn:ietf:rfc:3986", Value: id}}
}

// fhirString meets FHIR's rule that a string is not blank, holds no control
// characters and is at most 1 MB. An empty result is left out.
func fhirString(s string) string {
	if strings.TrimSpace(s) == "" {
		return ""
	}
	return text.Safe(text.Shorten(s, 50_000))
}

// FHIR restates the record of a site. Every action is "execute", with the operation as a
// detail. [Record.BALP] says more.
func (r *Record) FHIR(site string) AuditEvent {
	s := r.summarise()
	event := AuditEvent{
		ResourceType: "AuditEvent", ID: r.ID, Action: ActionOther, Recorded: r.Time, Outcome: "0", OutcomeDesc: fhirString(text.WithHint(s.reason, s.detail)),
		Type:    fhirCoding{dicom, "110100", "Application Activity"},
		Subtype: []fhirCoding{{System: "urn:ward:audit:kind", Code: string(r.Kind)}},
		Source:  fhirSource{Site: fhirString(site), Observer: wardItself},
	}
	if s.reason == "" {
		event.OutcomeDesc = fhirString(s.detail)
	}
	if r.Search != nil || r.Filter != nil {
		event.Type = fhirCoding{dicom, "110112", "Query"}
	} else if r.Decision != nil || r.Grant != nil {
		event.Type = securityAlert
	}
	if s.result == "deny" || r.filterRefusal() != "" || r.Kind == KindPolicyRefused || r.Kind == KindSignInRefused || r.Kind == KindPeerRefused {
		event.Outcome = "4" // minor failure
	}
	if why := fhirString(s.justification); why != "" {
		event.PurposeOfEvent = []fhirConcept{{Text: why}}
	}
	event.Agent, event.Entity = r.fhirAgents(), []fhirEntity{r.fhirEntity(s)}
	return event
}

// requestor is the person who asked, or "". A grant's giver need not be the one who asked for it.
func (r *Record) requestor() string {
	switch {
	case r.Request != nil:
		return r.Request.Subject.ID
	case r.Kind == KindSignedIn || r.Kind == KindSignInRefused || r.Kind == KindTokenIssued:
		return r.Name
	}
	return r.User
}

func (r *Record) namesAPerson() bool {
	return slices.Contains([]Kind{KindSignedIn, KindSignInRefused, KindTokenIssued, KindPasswordSet}, r.Kind)
}

func (r *Record) roles() []string {
	if r.Request == nil {
		return nil
	}
	return r.Request.Subject.Roles
}

func (r *Record) fhirAgents() (agents []fhirAgent) {
	if id := fhirString(r.requestor()); id != "" {
		agents = append(agents, fhirAgent{Who: identified(id), Requestor: true})
	}
	for _, id := range slices.Compact([]string{r.Caller, r.Via}) {
		if id != "" {
			agents = append(agents, fhirAgent{Who: identifiedByURI(id), Requestor: len(agents) == 0})
		}
	}
	if len(agents) == 0 {
		agents = append(agents, fhirAgent{Who: wardItself})
	}
	return agents
}

// fhirEntity is the resource, or else the person, agent or site that an act is about.
func (r *Record) fhirEntity(s summary) fhirEntity {
	what := fhirIdentifier{Type: fhirText{fhirString(s.resource.Type)}, Value: fhirString(cmp.Or(s.resource.ID, r.Name))}
	entity := fhirEntity{What: fhirReference{Identifier: what}}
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
