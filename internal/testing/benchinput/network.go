package benchinput

import (
	"cmp"
	_ "embed"
	"strings"

	"github.com/wardpolicy/ward/spec/access"
)

//go:embed network.hcl
var networkDeclarations string

var (
	roles      = []string{"clinician", "senior_clinician", "trainee", "researcher", "classifier_producer"}
	operations = map[string][]string{"case": {"read", "update"}, "classifier": {"execute", "rate", "create"}, "service": {"invoke"}}
)

// New draws a hospital whose local rules, under twelve global ones, each name
// a person, a record, another hospital or a study.
func New(localRules int, seed uint64) *Workload {
	d := network{newDice(localRules, seed)}
	w := &Workload{
		declarations: networkDeclarations,
		Global:       networkRules(),
		Roles: []Role{
			{Name: "clinician"}, {Name: "trainee"}, {Name: "researcher"}, {Name: "classifier_producer"},
			{Name: "senior_clinician", Inherits: of("clinician")},
		},
	}
	aims := make([]aim, localRules)
	for n := range aims {
		aims[n] = d.aim(n)
		w.Local = append(w.Local, aims[n].rule(n))
	}
	w.request = func() access.Request {
		if len(aims) > 0 && d.chance(0.5) {
			return d.request(aims[d.IntN(len(aims))])
		}
		return d.request(aim{})
	}
	return w
}

func networkRules() []Rule {
	const mandatory, deny, permit = access.ReasonMandatoryDeny, access.ReasonGlobalDeny, access.ReasonGlobalPermit
	offsite, public := is("subject.organisation", NotEqual, SiteID), is("resource.visibility", Equal, "public")
	purpose := func(p string) Test { return is("context.purpose", Equal, p) }
	read := of("read")
	return []Rule{
		{Name: "withdrawn", Step: mandatory, Type: "case", When: []Test{is("resource.withdrawn", True, nil)}},
		{Name: "outside_eea", Step: mandatory, Type: "case", Unless: []Test{is("subject.in_eea", True, nil)}},
		{Name: "private_offsite", Step: deny, Type: "case", When: []Test{is("resource.visibility", Equal, "private"), offsite}},
		{Name: "trainee_updates", Step: deny, Type: "case", Roles: of("trainee"), Operations: of("update")},
		{Name: "physician", Step: permit, Type: "case", Roles: of("clinician"),
			When: []Test{is("subject.id", Equal, Attribute("resource.physician"))}},
		{Name: "care_team", Step: permit, Type: "case", Operations: read,
			When: []Test{is("subject.teams", Contains, Attribute("resource.team")), purpose("treatment")}},
		{Name: "training", Step: permit, Type: "case", Roles: of("classifier_producer"), Operations: read,
			When: []Test{public, purpose("training")}},
		{Name: "emergency", Step: permit, Type: "case", Roles: of("clinician"), Operations: read,
			When: []Test{purpose("emergency"), is("context.justification", NotEqual, "")}},
		{Name: "build", Step: permit, Type: "classifier", Roles: of("senior_clinician"), Operations: of("create", "rate"),
			When: []Test{is("subject.experience", AtLeast, 5)}},
		{Name: "execute", Step: permit, Type: "classifier", Operations: of("execute"),
			When: []Test{test(public, Either, is("subject.organisation", Equal, SiteID))}},
		{Name: "services", Step: permit, Type: "service"},
		{Name: "anonymise", Action: "anonymise", Form: "link", Type: "case", Operations: read, When: []Test{offsite}},
	}
}

type network struct{ dice }

// aim is what a local rule asks of a request; an empty field is left out.
type aim struct {
	deny                                    bool
	resourceType, operation                 string
	subject, organisation, role, resourceID string
	study, purpose, unlessPurpose           string
	minExperience                           int
}

func (d network) user() string {
	if d.chance(0.7) {
		return d.name("u", 1) + "@" + Site
	}
	return d.name("u", 1) + "@" + d.name("org", 5)
}

func (d network) aim(n int) aim {
	a := aim{resourceType: "case", operation: "read"}
	switch kind := n % 10; {
	case kind < 4: // one person, one record
		a.subject, a.resourceID, a.operation = d.user(), d.name("c", 1), d.pick(operations["case"]...)
	case kind < 6: // a contract with another hospital
		a.organisation, a.study, a.purpose = d.name("org", 5), d.name("s", 5), "research"
	case kind < 8: // a study opened to a role: only its condition tells it from the others
		a.role, a.study, a.minExperience = d.pick(roles...), d.name("s", 5), 1+d.IntN(14)
	case kind < 9: // one person barred
		a.deny, a.subject, a.unlessPurpose = true, d.user(), "emergency"
	default: // one classifier lent to one hospital
		a.resourceType, a.operation, a.organisation, a.resourceID = "classifier", "execute", d.name("org", 5), d.name("k", 1)
	}
	return a
}

func (a aim) rule(n int) Rule {
	r := Rule{
		Name: ruleName(n), Step: access.ReasonLocalPermit, Type: a.resourceType, Operations: of(a.operation),
		// Fields gives an empty selector for an empty field.
		Subjects: strings.Fields(a.subject), Organisations: strings.Fields(a.organisation),
		Roles: strings.Fields(a.role), ResourceIDs: strings.Fields(a.resourceID),
	}
	switch study := rare(is("resource.study", Equal, a.study)); {
	case a.purpose != "":
		r.When = append(study, is("context.purpose", Equal, a.purpose))
	case a.minExperience > 0:
		r.When = append(study, is("subject.experience", AtLeast, a.minExperience))
	case a.deny:
		r.Step, r.Unless = access.ReasonLocalDeny, []Test{is("context.purpose", Equal, a.unlessPurpose)}
	}
	return r
}

func (d network) request(a aim) access.Request {
	resourceType := cmp.Or(a.resourceType, d.weighted([]string{"case", "classifier", "service"}, 7, 2, 1))
	user := cmp.Or(a.subject, d.user())
	if a.organisation != "" {
		user = d.name("u", 1) + "@" + a.organisation
	}
	_, organisation, _ := strings.Cut(user, "@")
	teams := []any{d.name("t", 10), d.name("t", 10), d.name("t", 10)}
	attributes, idPrefix := access.Attributes{}, "k"
	if resourceType != "service" {
		attributes["visibility"] = d.pick("public", "private")
	}
	if resourceType == "case" {
		idPrefix = "c"
		attributes["physician"], attributes["team"] = d.user(), d.name("t", 10)
		attributes["study"], attributes["withdrawn"] = cmp.Or(a.study, d.name("s", 5)), d.chance(0.03)
		if d.chance(0.2) {
			attributes["physician"] = user
		}
		if d.chance(0.3) {
			attributes["team"] = teams[2]
		}
	}
	return access.Request{
		Subject: access.Subject{
			ID: user, Organisation: organisation, Roles: []string{cmp.Or(a.role, d.pick(roles...))},
			Attributes: access.Attributes{"teams": teams, "experience": float64(d.IntN(25)), "in_eea": d.chance(0.97)},
		},
		Resource:  access.Resource{Type: resourceType, ID: cmp.Or(a.resourceID, d.name(idPrefix, 1)), Attributes: attributes},
		Operation: cmp.Or(a.operation, d.pick(operations[resourceType]...)),
		Context: access.Attributes{
			"purpose":       cmp.Or(a.purpose, d.weighted([]string{"treatment", "training", "research", "emergency"}, 6, 2, 1, 1)),
			"justification": d.pick("", "unconscious on arrival"),
		},
	}
}
