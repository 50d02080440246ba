// Package pdp is Ward's engine: one site's policy, compiled and indexed, which
// decides with no I/O and no lock.
//
//	policy, err := pdp.Load("policy", "birmingham")
//	if err != nil {
//		return err
//	}
//	decision := policy.Decide(request)
package pdp

import (
	"slices"
	"strings"
	"sync"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Policy decides requests for one site. It never changes, and is safe for
// concurrent use.
type Policy struct {
	compiled *model.Policy
	// rules are in the order in which they are tried; a rule's place is its rank.
	rules []rule
	// nodes are those of the indexes that a cell leads to.
	nodes []node
	// lookups are those of the rules' sieves, and sources the number of things that they read.
	lookups []lookup
	sources int
	// termNumbers has a run for each condition with a term that many rules have, and commonTerms counts those terms.
	termNumbers      []int32
	commonTerms      int
	resources        names[resource]
	roles            names[role]
	rolesByIndex     []*role
	subject, context []attribute
	// These find the declared names for near misses.
	roleSpellings, userSpellings spellings
	foldedSite                   string
	evaluations                  sync.Pool
	lister                       func() *lister
}

type resource struct {
	*model.Resource
	attributes []attribute
	operations names[operation]
	// aboutReads are the attributes that its about reads, and aboutFields the names of the fields,
	// unless raw CEL hides those.
	aboutReads  []attribute
	aboutFields map[string]bool
}

// operation holds the roots of the indexes in which its rules lie.
type operation struct {
	*model.Operation
	deciding, obligations []*root
}

// New indexes a compiled policy.
func New(compiled *compiler.Policy) *Policy {
	p := newPolicy(compiled, nil)
	p.lister = sync.OnceValue(func() *lister { return newLister(compiled) })
	return p
}

// newPolicy gives the rules their whole match, or only the keys on some variables if onlyKeysOn is set.
func newPolicy(compiled *model.Policy, onlyKeysOn func(*expr.Variable) bool) *Policy {
	p := &Policy{
		compiled: compiled, subject: newAttributes(compiled.Subject), context: newAttributes(compiled.Context),
		rolesByIndex: make([]*role, len(compiled.Roles)),
	}
	p.evaluations.New = func() any { return newEvaluation(p) }
	p.roles = newNames(compiled.Roles, func(i int, name string, r *role) {
		r.Role, r.bit = compiled.Roles[name], int32(i)
		p.rolesByIndex[r.Index] = r
	})
	p.resources = newNames(compiled.Resources, func(_ int, name string, r *resource) {
		r.Resource = compiled.Resources[name]
		r.attributes = newAttributes(r.Attributes)
		r.aboutReads = r.readByAbout()
		r.operations = newNames(r.Operations, func(_ int, name string, o *operation) { o.Operation = r.Operations[name] })
	})
	p.implyRoles()
	p.findSpellings()
	p.rankRules(onlyKeysOn)
	builder := &indexBuilder{policy: p, rolesHeld: p.rolesHeld()}
	finder := p.newFinder()
	builder.findSieves(finder, onlyKeysOn)
	p.numberTerms(finder)
	p.index(builder, false, func(o *operation) *[]*root { return &o.deciding })
	p.index(builder, true, func(o *operation) *[]*root { return &o.obligations })
	return p
}

// rankRules puts the rules in order of step and then id, with their tests side by side.
func (p *Policy) rankRules(onlyKeysOn func(*expr.Variable) bool) {
	byStep, keys := make([][]*model.Rule, len(model.Steps)+1), 0
	for _, r := range p.compiled.Rules {
		byStep[model.StepOf(r)] = append(byStep[model.StepOf(r)], r)
		keys += len(r.Keys)
	}
	p.rules = make([]rule, 0, len(p.compiled.Rules))
	tests, maker := make([]keyTest, 0, keys), keyTests{p, map[sharedList]*choices{}}
	for step, rules := range byStep {
		for _, r := range rules {
			first := len(tests)
			for _, key := range r.Keys {
				if onlyKeysOn == nil || onlyKeysOn(key.Variable) {
					tests = append(tests, maker.of(key))
				}
			}
			rest := r.Rest
			if onlyKeysOn != nil {
				rest = nil
			}
			p.rules = append(p.rules, rule{Rule: r, id: r.ID, tests: tests[first:], rest: rest, step: uint8(step), permit: r.Kind == model.Permit})
		}
	}
	gatherTexts(tests)
}

// gatherTexts puts a rule's strings side by side too, so that one fetch from memory has them all.
func gatherTexts(tests []keyTest) {
	const longest = 64
	var all strings.Builder
	size := 0
	for i := range tests {
		size += min(len(tests[i].text), longest)
	}
	all.Grow(size)
	for i := range tests {
		if start := all.Len(); len(tests[i].text) <= longest {
			all.WriteString(tests[i].text)
			tests[i].text = all.String()[start:]
		}
	}
}

// index gives each operation the rules that name it, those for all of its resource
// type, and those for any type.
func (p *Policy) index(builder *indexBuilder, obligations bool, roots func(*operation) *[]*root) {
	var anyType []int32
	byType, byOperation := map[*resource][]int32{}, map[*operation][]int32{}
	for rank := range int32(len(p.rules)) {
		r := &p.rules[rank]
		if (int(r.step) == len(model.Steps)) != obligations {
			continue
		}
		key := slices.IndexFunc(r.tests, func(k keyTest) bool { return k.slot == model.SlotOperation })
		if r.Resource == "" {
			anyType = append(anyType, rank)
			continue
		}
		byOperations := key >= 0 && !r.tests[key].isCommon()
		for _, covered := range r.Types() {
			name, _ := covered.Text()
			of := p.resources.exactly(name)
			if !byOperations {
				byType[of] = append(byType[of], rank)
				continue
			}
			for _, item := range r.Keys[slices.IndexFunc(r.Keys, isOnOperation)].Values.Args {
				name, _ := item.Text()
				if o := of.operations.exactly(name); o != nil {
					byOperation[o] = append(byOperation[o], rank)
				}
			}
		}
		if byOperations {
			// Where it is filed, this test has passed.
			r.tests = slices.Delete(r.tests, key, key+1)
		}
	}
	builder.budget = 1 << 20
	forAny := builder.general(anyType)
	for i := range p.resources.things {
		of := &p.resources.things[i]
		forType := builder.general(byType[of])
		for i := range of.operations.things {
			o := &of.operations.things[i]
			own := slices.Concat(byOperation[o], forType.few, forAny.few)
			if len(own) > 0 {
				slices.Sort(own)
				*roots(o) = []*root{builder.root(slices.Compact(own))}
			}
			*roots(o) = slices.Concat(*roots(o), forType.many, forAny.many)
		}
	}
}

func isOnOperation(key model.Key) bool { return key.Variable.Slot == model.SlotOperation }

// general is rules that several operations have. If they are few, each operation files
// them with its own, so as to try all in order. Otherwise they share an index.
type general struct {
	few  []int32
	many []*root
}

func (b *indexBuilder) general(ranks []int32) general {
	if len(ranks) <= 32 {
		return general{few: ranks}
	}
	return general{many: []*root{b.root(ranks)}}
}

// Site returns the id of the site that the policy decides for.
func (p *Policy) Site() string { return p.compiled.Site }

// Compiled returns what [New] was given.
func (p *Policy) Compiled() *compiler.Policy { return p.compiled }

// Revision identifies the policy: it changes when a file that the site sees does.
func (p *Policy) Revision() string { return p.compiled.Revision }
