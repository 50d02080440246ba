package compiler

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// unit is one file's rules and users, compiled. Later compilations of the file reuse it,
// so it never changes, and it points into no other file but those in locals.
type unit struct {
	// rules are in id order.
	rules    []*model.Rule
	users    []user
	problems diag.List
	uses     []reference

	// The unit holds good while the schema is the same, and each local that it uses,
	// directly or not, is declared by the same text. With nil locals it is not kept.
	schema schema
	locals map[string]*diag.File
}

// compileUnits compiles the layer's rules and users, or reuses them, and joins them up.
func (l *layer) compileUnits() {
	l.schema = l.digestSchema()
	// Errors that follow from a faulty declaration are not reported, so a unit compiled under one is not kept.
	complete := !l.problems.HasErrors()
	var units []*unit
	marked := map[*usage]bool{}
	for _, file := range l.files {
		if l.ctx.Err() != nil {
			return
		}
		u, _ := file.Compiled.Load().(*unit)
		if u == nil || !l.canReuse(u) {
			passedOver := l.passedOver
			u = l.compileUnit(file, marked)
			// A policy in an editor has errors most of the time, so there it is enough that none touched the unit.
			untouched := l.findings != nil && l.passedOver == passedOver
			if (complete || untouched) && u.locals != nil && !u.problems.HasErrors() {
				file.Compiled.Store(u)
			}
		}
		l.markUsed(u.uses)
		for _, set := range file.Sets {
			l.Sets[set.Label] = true
		}
		units, l.problems = append(units, u), append(l.problems, u.problems...)
	}
	l.declareUsers(units)
	l.coverHeirs()
	l.declareDirectories()
	l.declareRules(units)
}

func (l *layer) canReuse(u *unit) bool {
	for name, file := range u.locals {
		if v := l.locals[name]; v == nil || v.Span.File != file || v.state != sound {
			return false
		}
	}
	return u.schema == l.schema
}

func (l *layer) compileUnit(file *syntax.File, marked map[*usage]bool) *unit {
	u := &unit{schema: l.schema, rules: make([]*model.Rule, 0, file.Rules)}
	outer := l.problems
	l.problems, l.uses = nil, newUsage()
	clear(l.ownPrograms)
	for block := range file.Users.Blocks(file.Source) {
		if compiled, ok := l.compileUser(block); ok {
			u.users = append(u.users, compiled)
		}
	}
	for _, set := range file.Sets {
		u.rules = l.compileSet(u.rules, set)
	}
	slices.SortFunc(u.rules, func(a, b *model.Rule) int {
		return cmp.Or(strings.Compare(a.ID, b.ID), cmp.Compare(a.Span.Start, b.Span.Start))
	})
	u.problems, l.problems = l.problems, outer
	uses, whole := l.uses.references(map[*usage]bool{}, 100+len(file.Source.Text))
	if !whole {
		// A small file that reaches a great many locals is not worth the memory of a list of them.
		u.uses, _ = l.uses.references(marked, math.MaxInt)
		return u
	}
	u.uses, u.locals = uses, map[string]*diag.File{}
	for _, r := range u.uses {
		if r.noun == nounLocal {
			u.locals[r.name] = l.locals[r.name].Span.File
		}
	}
	return u
}

// declareRules leaves the rules in id order, since every global id comes before every local one.
func (l *layer) declareRules(units []*unit) {
	own := mergeRules(units)
	first := 0
	for i, rule := range own {
		if rule.ID != own[first].ID {
			first = i
		} else if i != first {
			l.redeclared("rule", rule.ID, rule.Span, own[first].Span)
		}
	}
	l.Rules = slices.Concat(l.Rules, own)
}

// mergeRules puts the units' rules in id order, and those with one id in the units' order.
func mergeRules(units []*unit) []*model.Rule {
	switch len(units) {
	case 0:
		return nil
	case 1:
		return units[0].rules
	}
	a, b := mergeRules(units[:len(units)/2]), mergeRules(units[len(units)/2:])
	merged := make([]*model.Rule, 0, len(a)+len(b))
	overlap := len(a) > 0 && len(b) > 0 && b[0].ID < a[len(a)-1].ID
	for overlap && len(a) > 0 && len(b) > 0 {
		if b[0].ID < a[0].ID {
			merged, b = append(merged, b[0]), b[1:]
		} else {
			merged, a = append(merged, a[0]), a[1:]
		}
	}
	return append(append(merged, a...), b...)
}
