package compiler

import (
	"cmp"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/internal/diag"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/syntax"
)

// unit is one file's rules and users, compiled. Later compilations of the file reuse it,
// so it never changes, and it points into no other file but those in locals.
type unit struct {
	sets []string
	// rules are in id order.
	rules    []*model.Rule
	users    []user
	problems diag.List
	uses     []reference

	// The unit holds good while the schema is the same, and each local that it uses,
	// directly or not, is declared by the same text.
	schema schema
	locals map[string]*diag.File
}

// compileUnits compiles the layer's rules and users, or reuses them, and joins them up.
func (l *layer) compileUnits() {
	l.schema = l.digestSchema()
	files := slices.DeleteFunc(slices.Clone(l.files), func(file *syntax.File) bool { return !file.HasBulk() })
	units, bulks := make([]*unit, len(files)), make([]*syntax.Bulk, len(files))
	var parsing errgroup.Group
	parsing.SetLimit(runtime.GOMAXPROCS(0))
	for i, file := range files {
		if last, _ := file.Compiled.Load().(*unit); last != nil && l.canReuse(last) {
			units[i] = last
			continue
		}
		parsing.Go(func() error { bulks[i] = file.TakeBulk(); return nil })
	}
	_ = parsing.Wait() // Nothing fails.

	// After one error, others are passed over in silence, so a unit may be incomplete.
	sound := !l.problems.HasErrors()
	for i, file := range files {
		if units[i] == nil {
			units[i], bulks[i] = l.compileUnit(bulks[i]), nil
			if sound && !units[i].problems.HasErrors() {
				file.Compiled.Store(units[i])
			}
		}
		l.problems = append(l.problems, units[i].problems...)
		l.markUsed(units[i].uses)
		for _, set := range units[i].sets {
			l.Sets[set] = true
		}
	}
	l.declareUsers(units)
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

func (l *layer) compileUnit(bulk *syntax.Bulk) *unit {
	u := &unit{schema: l.schema, locals: map[string]*diag.File{}}
	outer := l.problems
	l.problems, l.uses = nil, newUsage()
	clear(l.ownPrograms)
	for _, block := range bulk.Users {
		if compiled, ok := l.compileUser(block); ok {
			u.users = append(u.users, compiled)
		}
	}
	for _, set := range bulk.Sets {
		u.sets, u.rules = append(u.sets, set.Label), l.compileSet(u.rules, set)
	}
	slices.SortFunc(u.rules, func(a, b *model.Rule) int {
		return cmp.Or(strings.Compare(a.ID, b.ID), cmp.Compare(a.Span.Start, b.Span.Start))
	})
	u.problems, u.uses, l.problems = l.problems, l.uses.all(), outer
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
