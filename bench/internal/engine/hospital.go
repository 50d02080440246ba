package engine

import (
	"embed"
	"io/fs"
	"maps"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/spec/access"
)

//go:embed hospital.rego
var hospitalRego embed.FS

// ForHospital returns Ward, and then OPA. Cedar and Casbin cannot loop over a list of objects.
// Example is the folder examples/hospital/policy.
func ForHospital(h *benchinput.Hospital, example fs.FS) []Entrant {
	ward := func() (Engine, error) {
		folder, err := h.Policy(example)
		if err != nil {
			return Engine{}, err
		}
		return loadWard(folder, benchinput.HospitalSite)
	}
	opa := func() (Engine, error) {
		query, err := LoadRego(hospitalRego)
		return Engine{
			Help:    "OPA is given the unit with all that lies above it, and every default filled in.",
			Prepare: func(r *access.Request) (Question, error) { return query.prepare(hospitalFacts(h, r)) },
		}, err
	}
	return []Entrant{{Ward, ward}, {OPA, opa}}
}

func hospitalFacts(h *benchinput.Hospital, r *access.Request) Facts {
	person, isStaff := h.Staff[r.Subject.ID]
	organisation := benchinput.HospitalSite
	if !isStaff {
		organisation, person.Roles = r.Subject.Organisation, r.Subject.Roles
	}
	roles := person.Roles
	if len(roles) > 0 && (roles[0] == "doctor" || roles[0] == "nurse" || roles[0] == "emergency_clinician") {
		roles = []string{roles[0], "clinician"}
	}
	record := r.Resource.Attributes
	units := []string{record["unit"].(string)}
	for i := 0; i < len(units); i++ {
		units = append(units, h.Parents[units[i]]...)
	}
	justification, _ := r.Context["justification"].(string)
	return Facts{
		"id": r.Subject.ID, "organisation": organisation, "roles": newSet(roles), "departments": newSet(person.Departments),
		"type": r.Resource.Type, "record": r.Resource.ID, "operation": r.Operation, "purpose": r.Context["purpose"], "justification": justification,
		"patient": record["patient"], "author": record["author"], "recorded": record["recorded"], "confidentiality": record["confidentiality"],
		"unit_and_above": newSet(units), "related": setOf(record["related"]), "topics": setOf(record["topics"]),
		"provisions": each(record["provisions"].([]any), provisionFacts),
	}
}

func provisionFacts(given any) Facts {
	provision := Facts(maps.Clone(given.(map[string]any)))
	for _, list := range []string{"purposes", "actors", "labels", "records", "authors", "related"} {
		provision[list] = setOf(provision[list])
	}
	return provision
}
