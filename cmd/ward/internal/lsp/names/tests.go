package names

import (
	"cmp"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/spec/access"
)

func (x *Index) declareFixtures(chunk *draft.Chunk) {
	for _, block := range chunk.Readable().Blocks {
		if block.Type == "fixtures" {
			(&scope{Index: x}).addNamed(x.fixtures, Fixture, block)
		}
	}
}

// testReader resolves the names in tests.
type testReader struct {
	*setting
	siteName, reason, action *shape
}

func (x *Index) resolveTests(chunks []*draft.Chunk) {
	for _, chunk := range x.chunks {
		x.declareRulesAndUsers(chunk)
	}
	r := x.newTestReader()
	for _, chunk := range chunks {
		for _, block := range chunk.Readable().Blocks {
			switch block.Type {
			case "test":
				r.test(block, chunk.Site)
			case "invariant":
				r.invariant(block, chunk.Site)
			}
		}
	}
	for _, same := range x.fixtures {
		if !x.evaluated[same[0]] {
			r.unusedFixture(same[0])
		}
	}
}

func (x *Index) newTestReader() *testReader {
	top := words(Builtin, grammar.Keywords...)
	for _, root := range []string{"fixture", "fixtures"} {
		top.add(&Symbol{Kind: Builtin, Name: root, value: &shape{fields: x.fixtures}})
	}
	var reasons []string
	for _, reason := range access.Reasons() {
		reasons = append(reasons, string(reason))
	}
	return &testReader{
		setting:  &setting{scope: x.global, top: top, callable: words(Function, policytest.Functions()...)},
		siteName: &shape{names: words(Site, x.siteIDs...)},
		reason:   &shape{names: words(Builtin, reasons...)},
		action:   &shape{names: words(Action, slices.Collect(maps.Keys(x.obligations))...)},
	}
}

func (r *testReader) invariant(block *syntax.Block, fileSite string) {
	r.expect(block.Value("sites"), listOf(r.siteName))
	var sites []string
	for _, name := range syntax.NamedSites(block) {
		sites = append(sites, name.Text)
	}
	if len(sites) == 0 && fileSite == "" {
		sites = r.siteIDs
	}
	if len(sites) == 0 {
		sites = []string{fileSite}
	}
	for _, site := range sites {
		s := r.scopeOf(site)
		s.resolveRule(block)
		for _, expect := range block.Blocks {
			s.noResource().evaluate(expect.Value("allowed"))
			s.noResource().expect(expect.Value("obligations"), listOf(r.action))
		}
	}
}

// values holds those of a test's attributes, with its request's and its expectation's.
type values map[string]*shape

// layOver returns the values with a block's laid over them.
func (r *testReader) layOver(shared values, block *syntax.Block) values {
	own := maps.Clone(shared)
	for _, attribute := range block.Attributes {
		value := r.evaluate(attribute.Value)
		if name := attribute.Name; name == "subject" || name == "resource" || name == "context" {
			value = either(shared[name], value)
		}
		own[attribute.Name] = value
	}
	return own
}

func (r *testReader) test(block *syntax.Block, fileSite string) {
	shared := r.layOver(values{}, block)
	for _, inner := range block.Blocks {
		if inner.Type != "case" {
			shared = r.layOver(shared, inner)
		}
	}
	r.resolveCase(shared, fileSite, block.Span)
	for _, inner := range block.Blocks {
		if inner.Type == "case" {
			r.resolveCase(r.layOver(shared, inner), fileSite, inner.Span)
		}
	}
}

// unusedFixture has only its own keys to say what it is.
func (r *testReader) unusedFixture(fixture *Symbol) {
	value, role := r.fixture(fixture), "subject"
	switch {
	case value.field("operations") != nil:
		value, role = listOf(value), "grants"
	case value.field("type") != nil:
		role = "resource"
	}
	declaration := fixture.mention().Span
	r.resolveCase(values{role: value}, "", declaration)
}

func (r *testReader) resolveCase(given values, fileSite string, at diag.Span) {
	site := cmp.Or(given["site"].text(), fileSite)
	if site == "" && len(r.siteIDs) == 1 {
		site = r.siteIDs[0]
	}
	s := r.scopeOf(site)
	user := either(&shape{names: s.users}, &shape{names: s.global.users}) // A flat folder's are in its global layer.
	attributes, operation := s.partsOf(given["resource"])
	context := words(Builtin, grammar.BuiltinFields["context"]...)
	context.addAll(s.context)
	for name, wanted := range (values{
		"site": r.siteName, "reason": r.reason, "operation": operation, "policy_set": {names: s.sets}, "context": {fields: context},
		"subject":  record(jsonin.SubjectFields, values{"id": user, "roles": listOf(s.roleName), "attributes": {fields: s.subject}}),
		"resource": record(jsonin.ResourceFields, values{"type": s.typeName, "attributes": attributes}),
	}) {
		r.meet(given[name], wanted, at)
	}
	s.resolveRuleIDs(given["rule"])
	for grant := range given["grants"].items().choices() {
		// A grant that is a merge comes in parts, of which any may have the resource.
		_, operation := s.partsOf(either(given["resource"], given["grants"].items().field("resource"), grant.field("resource")))
		r.meet(grant, record(jsonin.GrantFields, values{
			"from": user, "operations": listOf(operation),
			"to":       record(jsonin.GranteeFields, values{"subject": user, "role": s.roleName}),
			"resource": record(jsonin.GrantedFields, values{"type": s.typeName}),
		}), at)
	}
	for obligation := range given["obligations"].items().choices() {
		r.meet(either(obligation, obligation.field("action")), r.action, at)
		s.resolveRuleIDs(obligation.field("rule"))
		for action, parameters := range r.obligations {
			if wanted := obligation.field("action").text(); wanted == "" || wanted == action {
				r.meet(obligation.field("parameters"), either(parameters...), at)
			}
		}
	}
}

// partsOf returns the attributes and the operations of the type that a request's resource names.
func (s *scope) partsOf(value *shape) (attributes, operation *shape) {
	r := s.resourceByName[value.field("type").text()]
	if r == nil {
		return nil, nil
	}
	return &shape{fields: r.attributes}, &shape{names: r.operations}
}

// record returns the shape of an object of the language's own.
func record(fields []string, known values) *shape {
	t := words(Builtin, fields...)
	for name, value := range known {
		t[name][0].value = value
	}
	return &shape{fields: t}
}

// resolveRuleIDs reads strings such as "global/cases/public".
func (s *scope) resolveRuleIDs(value *shape) {
	for _, id := range value.literals() {
		parts := s.split(id, "/")
		for _, layer := range slices.Compact([]*scope{s.global, s}) {
			if id.Name == Cursor {
				layer.offerRuleIDs(id.Form == Identifier)
			} else if len(parts) == 3 && parts[0].Name == layer.layerName() {
				s.refer(parts[1], layer.sets)
				s.refer(parts[2], layer.rules[parts[1].Name])
			}
		}
	}
}

func (s *scope) offerRuleIDs(needsQuotes bool) {
	byID := table{}
	for _, set := range s.rules {
		for _, same := range set {
			rule := *same[0]
			rule.Name = rule.Title
			byID.add(&rule)
		}
	}
	s.offer(byID, needsQuotes)
}
