package benchinput

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

//go:embed tangled.hcl
var tangledDeclarations string

const (
	ladders, rungs = 20, 20 // of roles
	units          = 12
)

var recordOperations = []string{"read", "annotate", "export"}

// NewTangled draws a hospital that is hard on an engine. It has 400 roles, 20
// and more deep; a directory of 5,000 people and one more for each rule; 76
// items in each request's lists and maps; and lists of 200 and 2,000 in locals.
//
// No local rule names a person or a record or tests an attribute for equality with a
// constant, and hardly two have the same condition. They test prefixes, patterns,
// networks, ranges, and the items of lists and maps.
func NewTangled(localRules int, seed uint64) *Workload {
	return newTangled(localRules, seed, (*tangled).drawRule).Workload
}

func newTangled(localRules int, seed uint64, drawRule func(*tangled, int)) *tangled {
	d := &tangled{dice: newDice(localRules, seed), Workload: &Workload{declarations: tangledDeclarations}}
	d.drawRoles()
	d.drawDirectory(5000 + localRules)
	d.Global = d.globalRules()
	for n := range localRules {
		drawRule(d, n)
	}
	d.Workload.request = d.drawRequest
	return d
}

type tangled struct {
	dice
	*Workload
	held heldRoles
	// aims has, for each local rule, what makes a request pass its rare test.
	aims []func(*access.Request)
}

func roleName(ladder, rung int) string { return fmt.Sprintf("ladder%02d_rung%02d", ladder, rung) }

// drawRoles makes each rung inherit the one below, and every fourth also a rung of an earlier ladder.
func (d *tangled) drawRoles() {
	for ladder := range ladders {
		for rung := range rungs {
			role := Role{Name: roleName(ladder, rung)}
			if rung > 0 {
				role.Inherits = of(roleName(ladder, rung-1))
			}
			if ladder > 0 && rung%4 == 3 {
				role.Inherits = append(role.Inherits, roleName(d.IntN(ladder), d.IntN(rung+1)))
			}
			d.Roles = append(d.Roles, role)
		}
	}
	d.held = closure(d.Roles)
}

func (d *tangled) drawDirectory(size int) {
	for n := range size {
		d.Directory = append(d.Directory, User{
			ID: fmt.Sprintf("u%d@%s", n, Site), Roles: d.someRoles(),
			Attributes: map[string]any{"grade": d.IntN(10), "unit": d.unit()},
		})
	}
}

// several draws n times, and drops repeats.
func several(n int, draw func() string) (items []string) {
	seen := map[string]bool{}
	for range n {
		if item := draw(); !seen[item] {
			seen[item], items = true, append(items, item)
		}
	}
	return items
}

func (d *tangled) someRoles() []string {
	return several(1+d.IntN(3), func() string { return d.Roles[d.IntN(len(d.Roles))].Name })
}

// among draws from so many for each rule, which keeps the chance that some rule applies the same at any size.
func (d *tangled) among(each int) int { return d.IntN(each * d.pool) }

func (d *tangled) unit() string      { return fmt.Sprintf("unit%02d", d.IntN(units)) }
func (d *tangled) team() string      { return fmt.Sprintf("%s/team%d", d.unit(), d.among(4)) }
func (d *tangled) ward() string      { return fmt.Sprint("ward", d.among(12)) }
func (d *tangled) chapter() string   { return fmt.Sprintf("D%d.", d.among(400)) }
func (d *tangled) diagnosis() string { return fmt.Sprint(d.chapter(), d.IntN(10)) }
func (d *tangled) person() string    { return d.Directory[d.IntN(len(d.Directory))].ID }
func (d *tangled) visitor() string   { return fmt.Sprintf("v%d@org%d", d.IntN(50_000), d.IntN(50)) }

func (d *tangled) subnet() string {
	n := d.IntN(min(d.pool, 1<<16))
	return fmt.Sprintf("10.%d.%d.", n>>8, n&255)
}

func (d *tangled) list(name string, size int, draw func() string) *List {
	list := &List{Name: name, Items: several(size, draw)}
	d.Lists = append(d.Lists, list)
	return list
}

func between(operand any, from, until int) []Test {
	return []Test{test(operand, AtLeast, from), test(operand, Below, until)}
}

var localHour = Hour{"context.time", "Europe/London"}

func (d *tangled) globalRules() []Rule {
	const mandatory, deny, permit = access.ReasonMandatoryDeny, access.ReasonGlobalDeny, access.ReasonGlobalPermit
	clearance := Entry{"subject.clearances", Attribute("resource.ward")}
	rules := []Rule{
		{Name: "struck_off", Step: mandatory, When: []Test{test(d.list("struck_off", 2000, d.visitor), Contains, Attribute("subject.id"))}},
		{Name: "sealed", Step: mandatory,
			When: []Test{is("resource.sealed_by", Present, nil), is("resource.sealed_by", NotEqual, Attribute("subject.id"))}},
		{Name: "off_network", Step: deny, Unless: []Test{is("context.address", InNetwork, "10.0.0.0/8")}},
		{Name: "export_by_night", Step: deny, Operations: of("export"), Unless: between(localHour, 7, 19)},
		{Name: "notifiable", Step: deny, Operations: of("export"),
			When: []Test{is("resource.diagnoses", ContainsAny, d.list("notifiable", 2000, d.diagnosis))}},
		{Name: "author", Step: permit, When: []Test{is("subject.id", Equal, Attribute("resource.author"))}},
		{Name: "care_team", Step: permit, Operations: of("read", "annotate"),
			When: []Test{is("subject.teams", ContainsAny, Attribute("resource.care_teams")), is("subject.grade", AtLeast, Attribute("resource.sensitivity"))}},
		{Name: "cleared", Step: permit, Operations: of("read"),
			When: []Test{test(clearance, Present, nil), test(clearance, AtLeast, Attribute("resource.sensitivity"))}},
		{Name: "imaging", Step: permit, Roles: of(roleName(0, 5), roleName(1, 5)), Operations: of("read"),
			When: []Test{is("resource.accession", Matches, "(CT|MR)-[0-9]+-[0-9]{5}[0-4]"), is("subject.teams", SomeStartsWith, Attribute("resource.unit"))}},
		{Name: "anonymise", Action: "anonymise", Form: "link", When: []Test{is("subject.organisation", NotEqual, SiteID)}},
		{Name: "notify_guardian", Action: "notify", Form: "letter", When: []Test{is("resource.age", Present, nil), is("resource.age", Below, 16)}},
	}
	for i := range rules {
		rules[i].Type = "record"
	}
	return rules
}

// drawRule joins a test that few requests pass and one that many do, in either order.
func (d *tangled) drawRule(n int) {
	r := Rule{
		Name: ruleName(n), Step: access.ReasonLocalPermit, Type: "record",
		Operations: several(2, func() string { return d.pick(recordOperations...) }),
	}
	if d.chance(0.8) {
		r.Roles = d.someRoles()
	}
	few, aim := d.rareTest(n)
	few, many := rare(few...), d.commonTest()
	switch {
	case n%7 == 6:
		r.Step, r.When, r.Unless = access.ReasonLocalDeny, few, many
	case d.chance(0.5):
		r.When = slices.Concat(few, many)
	default:
		r.When = slices.Concat(many, few)
	}
	d.Local, d.aims = append(d.Local, r), append(d.aims, aim)
}

func (d *tangled) rareTest(n int) ([]Test, func(*access.Request)) {
	set := func(name string, value any) func(*access.Request) {
		return func(r *access.Request) { r.Resource.Attributes[name] = value }
	}
	// The item goes anywhere in its list, so that a search does not always stop early.
	put := func(list any, item string) { list.([]any)[d.IntN(len(list.([]any)))] = item }
	switch n % 9 {
	case 0:
		folder := fmt.Sprintf("/archive/%d/", d.among(1))
		return []Test{is("resource.path", StartsWith, folder)}, set("path", folder+"notes/summary")
	case 1:
		series := d.among(1)
		return []Test{is("resource.accession", Matches, fmt.Sprintf("(CT|MR|US)-%d-[0-9]{6}", series))}, set("accession", d.accession(series))
	case 2:
		subnet := d.subnet()
		return []Test{is("context.address", InNetwork, subnet+"0/24")}, func(r *access.Request) { r.Context["address"] = subnet + "17" }
	case 3:
		chapter := d.chapter()
		return []Test{is("resource.diagnoses", SomeStartsWith, chapter)}, func(r *access.Request) { put(r.Resource.Attributes["diagnoses"], chapter+"1") }
	case 4:
		ward := d.ward()
		clearance := Entry{"subject.clearances", ward}
		return []Test{test(clearance, Present, nil), test(clearance, AtLeast, 1+d.IntN(4))},
			func(r *access.Request) { r.Subject.Attributes["clearances"].(map[string]any)[ward] = 5.0 }
	case 5:
		from := d.among(100)
		return between(Attribute("resource.number"), from, from+100), set("number", float64(from+d.IntN(100)))
	case 6:
		clinic := d.among(1)
		return []Test{test(Lower{"resource.clinic"}, Equal, fmt.Sprint("clinic ", clinic))}, set("clinic", fmt.Sprint("Clinic ", clinic))
	case 7:
		team := d.team()
		return []Test{is("subject.teams", Contains, team)}, func(r *access.Request) { put(r.Subject.Attributes["teams"], team) }
	}
	if n/9%10 == 0 { // ten rules share a list
		d.list(fmt.Sprint("cohort", n/90), 200, d.diagnosis)
	}
	cohort := d.Lists[len(d.Lists)-1]
	return []Test{is("resource.diagnoses", ContainsAny, cohort)},
		func(r *access.Request) { put(r.Resource.Attributes["diagnoses"], d.pick(cohort.Items...)) }
}

func (d *tangled) commonTest() []Test {
	switch d.IntN(5) {
	case 0:
		return []Test{is("subject.grade", AtLeast, Attribute("resource.sensitivity"))}
	case 1:
		return between(localHour, d.IntN(9), 16+d.IntN(8))
	case 2:
		return []Test{is("resource.age", Present, nil), is("resource.age", AtLeast, 12+d.IntN(10))}
	case 3:
		return []Test{is("subject.teams", SomeStartsWith, Attribute("resource.unit"))}
	}
	return []Test{test(is("subject.unit", Equal, Attribute("resource.unit")), Either, is("context.purpose", NotEqual, "research"))}
}

func (d *tangled) accession(series int) string {
	return fmt.Sprintf("%s-%d-%06d", d.pick("CT", "MR", "US"), series, d.IntN(1_000_000))
}

func (d *tangled) drawRequest() access.Request {
	if len(d.Local) == 0 || d.chance(0.5) {
		return d.anyRequest(d.subject(nil))
	}
	n := d.IntN(len(d.Local))
	r := d.anyRequest(d.subject(d.Local[n].Roles))
	r.Operation = d.pick(d.Local[n].Operations...)
	d.aims[n](&r)
	return r
}

func jsonList(n int, draw func() string) []any {
	items := make([]any, n)
	for i := range items {
		items[i] = draw()
	}
	return items
}

// subject draws someone who holds one of the roles, if any are given. Four in
// five are in the directory, which alone knows their roles, grade and unit.
func (d *tangled) subject(wanted []string) access.Subject {
	clearances := map[string]any{}
	for range 12 {
		clearances[d.ward()] = float64(1 + d.IntN(5))
	}
	s := access.Subject{Attributes: access.Attributes{"teams": jsonList(32, d.team), "clearances": clearances}}
	if d.chance(0.8) {
		for range 1000 {
			user := d.Directory[d.IntN(len(d.Directory))]
			holds := func(role string) bool {
				return slices.ContainsFunc(wanted, func(want string) bool { return slices.Contains(d.held[role], want) })
			}
			if len(wanted) == 0 || slices.ContainsFunc(user.Roles, holds) {
				s.ID = user.ID
				return s
			}
		}
	}
	s.ID, s.Roles = d.visitor(), append(d.someRoles(), wanted...)
	if d.chance(0.05) {
		s.ID = d.pick(d.Lists[0].Items...)
	}
	_, s.Organisation, _ = strings.Cut(s.ID, "@")
	s.Attributes["grade"], s.Attributes["unit"] = float64(d.IntN(10)), d.unit()
	return s
}

func (d *tangled) anyRequest(s access.Subject) access.Request {
	record := access.Attributes{
		"path": fmt.Sprintf("/archive/%d/notes/summary", d.among(1)), "accession": d.accession(d.among(1)),
		"clinic": fmt.Sprint("Clinic ", d.among(1)), "unit": d.unit(), "author": d.person(), "ward": d.ward(),
		"number": float64(d.among(100)), "sensitivity": float64(1 + d.IntN(5)),
		"diagnoses": jsonList(24, d.diagnosis), "care_teams": jsonList(8, d.team),
	}
	if d.chance(0.8) {
		record["age"] = float64(d.IntN(90))
	}
	if d.chance(0.03) {
		record["sealed_by"] = d.pick(s.ID, d.person(), d.person())
	}
	if d.chance(0.05) {
		record["author"] = s.ID
	}
	if d.chance(0.2) {
		record["care_teams"].([]any)[d.IntN(8)] = s.Attributes["teams"].([]any)[d.IntN(32)]
	}
	if d.chance(0.2) {
		s.Attributes["clearances"].(map[string]any)[record["ward"].(string)] = float64(1 + d.IntN(5))
	}
	subnet := d.subnet()
	if d.chance(0.05) {
		subnet = "192.0.2."
	}
	at := time.Date(2026, 1, 1, 0, d.IntN(365*24*60), 0, 0, time.UTC)
	return access.Request{
		Subject:   s,
		Resource:  access.Resource{Type: "record", ID: d.name("rec", 1), Attributes: record},
		Operation: d.weighted(recordOperations, 6, 2, 2),
		Context: access.Attributes{
			"purpose": d.pick("treatment", "research", "audit"), "address": fmt.Sprint(subnet, 1+d.IntN(254)), "time": at.Format(time.RFC3339),
		},
	}
}
