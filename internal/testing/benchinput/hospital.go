package benchinput

import (
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing/fstest"

	"github.com/wardpolicy/ward/spec/access"
)

// HospitalSite is the site of examples/hospital that [Hospital] enlarges.
const HospitalSite = "general"

// Hospital is the policy of examples/hospital with a long staff list and more units, and a
// source of requests for it: records with care teams, guardians and consents.
type Hospital struct {
	// Staff are by id.
	Staff map[string]Person
	// Parents has those of each unit, the network's too.
	Parents map[string][]string

	dice
	ids, units []string
}

// Person is a row of the staff list.
type Person struct{ Roles, Departments []string }

var networkUnits = map[string][]string{
	"medicine": nil, "surgery": nil, "cardiology": {"medicine"}, "neurology": {"medicine"}, "stroke": {"cardiology", "neurology"},
}

// NewHospital has a unit for every 50 people.
func NewHospital(people int, seed uint64) *Hospital {
	h := &Hospital{Staff: map[string]Person{}, Parents: maps.Clone(networkUnits), dice: newDice(people, seed)}
	h.units = slices.Sorted(maps.Keys(networkUnits))
	for n := range people / 50 {
		name := fmt.Sprint("unit", n)
		h.Parents[name] = of(h.units[h.IntN(1+len(h.units)/4)])
		h.units = append(h.units, name)
	}
	roles := []string{"doctor", "nurse", "emergency_clinician", "pharmacist", "billing_clerk", "researcher"}
	for n := range people {
		id := fmt.Sprintf("u%d@%s", n, HospitalSite)
		h.ids = append(h.ids, id)
		h.Staff[id] = Person{of(h.weighted(roles, 3, 3, 1, 1, 1, 1)), several(2, func() string { return h.pick(h.units...) })}
	}
	return h
}

// Policy takes the folder examples/hospital/policy, and returns its global layer and its one site.
func (h *Hospital) Policy(example fs.FS) (fs.FS, error) {
	files, site := fstest.MapFS{}, "sites/"+HospitalSite+"/"
	global, err := fs.Glob(example, "global/*.hcl")
	if err != nil {
		return nil, err
	}
	for _, name := range append(global, site+"site.hcl", site+"staff.hcl") {
		text, err := fs.ReadFile(example, name)
		if err != nil {
			return nil, err
		}
		files[name] = &fstest.MapFile{Data: text}
	}

	var staff, units strings.Builder
	staff.WriteString("Login,Roles,Department\n")
	for _, id := range h.ids {
		fmt.Fprintf(&staff, "%s,%s,%s\n", id, strings.Join(h.Staff[id].Roles, ";"), strings.Join(h.Staff[id].Departments, ";"))
	}
	files[site+"staff.csv"] = &fstest.MapFile{Data: []byte(staff.String())}
	for _, name := range h.units[len(networkUnits):] {
		fmt.Fprintf(&units, "%s = %q, ", name, h.Parents[name][0])
	}
	const ownUnit = `coronary_care = "cardiology"`
	before, after, found := strings.Cut(string(files[site+"site.hcl"].Data), ownUnit)
	if !found {
		return nil, fmt.Errorf("%ssite.hcl no longer has %s", site, ownUnit)
	}
	files[site+"site.hcl"].Data = []byte(before + units.String() + ownUnit + after)
	return files, nil
}

// Requests draws the next n requests, with the values that JSON would give them. No date in
// them is near enough to today for a decision to change during a run.
func (h *Hospital) Requests(n int) []access.Request {
	requests := make([]access.Request, n)
	for i := range requests {
		requests[i] = h.request()
	}
	return requests
}

func (h *Hospital) request() access.Request {
	patient := fmt.Sprint("p", h.IntN(1_000_000))
	subject, purpose := h.asker(patient)
	unit := h.pick(h.units...)
	if person, isStaff := h.Staff[subject.ID]; isStaff && h.chance(0.3) {
		unit = person.Departments[0]
	}
	context := access.Attributes{"purpose": purpose}
	if purpose == "emergency" && h.chance(0.9) {
		context["justification"] = "unconscious on arrival"
	}
	topics := []any{}
	if h.chance(0.1) {
		topics = append(topics, h.pick("psychiatry", "substance_use", "sexual_health"))
	}
	return access.Request{
		Subject: subject, Operation: h.weighted(of("read", "write"), 9, 1), Context: context,
		Resource: access.Resource{Type: h.pick("note", "lab_result", "prescription"), ID: fmt.Sprint("r", h.IntN(10_000_000)), Attributes: access.Attributes{
			"patient": h.patient(patient, subject.ID), "unit": unit, "author": h.pick(h.ids...), "recorded": h.day(2015, 2025),
			"related":         jsonList(2, func() string { return fmt.Sprint("e", h.IntN(4)) }),
			"confidentiality": h.weighted(of("normal", "restricted", "very_restricted"), 8, 1, 1), "topics": topics,
			"provisions": h.provisions(subject, purpose),
		}},
	}
}

// asker is mostly on the staff, and mostly asks for a purpose that suits their role.
func (h *Hospital) asker(patient string) (_ access.Subject, purpose string) {
	switch h.IntN(10) {
	case 0:
		return access.Subject{ID: h.pick(patient, "guardian"), Organisation: "portal"}, "patient_request"
	case 1:
		return access.Subject{ID: fmt.Sprintf("v%d@riverside", h.IntN(1000)), Organisation: "riverside", Roles: of("doctor")}, "treatment"
	}
	id := h.pick(h.ids...)
	purpose = map[string]string{"emergency_clinician": "emergency", "billing_clerk": "payment", "researcher": "research"}[h.Staff[id].Roles[0]]
	if purpose == "" || h.chance(0.1) {
		purpose = h.weighted(of("treatment", "emergency"), 9, 1)
	}
	return access.Subject{ID: id}, purpose
}

func (h *Hospital) day(firstYear, lastYear int) string {
	return fmt.Sprintf("%d-%02d-%02d", firstYear+h.IntN(1+lastYear-firstYear), 1+h.IntN(12), 1+h.IntN(28))
}

// end is in the past for one in five.
func (h *Hospital) end() string {
	if h.chance(0.2) {
		return h.day(2024, 2025)
	}
	return h.day(2090, 2099)
}

func (h *Hospital) patient(id, asker string) map[string]any {
	team := make([]any, 2+h.IntN(5))
	for i := range team {
		member := map[string]any{"id": h.pick(h.ids...), "from": h.day(2015, 2023)}
		if h.chance(0.5) {
			member["until"] = h.end()
		}
		team[i] = member
	}
	if h.chance(0.5) {
		team[h.IntN(len(team))].(map[string]any)["id"] = asker
	}
	patient := map[string]any{"id": id, "born": h.day(1930, 2000), "care_team": team}
	if h.chance(0.2) {
		patient["born"] = h.day(2024, 2025)
	}
	if h.chance(0.3) {
		patient["guardians"] = []any{map[string]any{"id": "guardian", "kind": h.pick("parent", "court_appointed"), "until": h.end()}}
	}
	return patient
}

func (h *Hospital) provisions(asker access.Subject, purpose string) []any {
	provisions := make([]any, h.IntN(4))
	for i := range provisions {
		p := map[string]any{
			"policy": "https://network.example/privacy/2026", "type": h.weighted(of("permit", "deny"), 7, 3),
			"purposes": []any{h.pick(purpose, purpose, "research", "payment")},
		}
		for _, limit := range []struct {
			field  string
			chance float64
			value  any
		}{
			{"from", 0.5, h.day(2015, 2023)}, {"until", 0.5, h.end()}, {"recorded_from", 0.1, h.day(2015, 2020)},
			{"actors", 0.4, []any{h.pick(asker.ID, "riverside", h.pick(h.ids...))}},
			{"labels", 0.2, []any{h.pick("normal", "very_restricted", "psychiatry")}},
			{"related", 0.1, []any{h.pick("e1", "e2", "e3", "Encounter/1")}}, {"except_emergency", 0.02, true},
		} {
			if h.chance(limit.chance) {
				p[limit.field] = limit.value
			}
		}
		provisions[i] = p
	}
	return provisions
}
