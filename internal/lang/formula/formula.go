// Package formula is the partial evaluator. It turns a whole decision on a request, of which some
// parts are left open, into a formula over those parts. Filters, proofs, who-can and replay read it.
//
// A formula has two values. A condition's third, unknown, is worked in: a rule's match becomes
// "is true" for a permit and "is not false" for a deny, and each test of something that may be absent
// stands beside a test that it is present. So the formula never depends on a test of an absent value.
package formula

import (
	"encoding/binary"
	"slices"
)

// Op is the form of a formula.
type Op uint8

// The forms come in pairs, each the negation of the other.
const (
	And   Op = iota // Parts
	Or              // Parts
	Holds           // Term, a bool
	Fails           // Term
	Some            // Term is the loop's item, and Parts has its one body
	Every           // likewise
)

// Formula is true or false of a request. One builder makes equal formulas one pointer. They never change.
type Formula struct {
	Op    Op
	Parts []*Formula
	Term  *Term
	// ID numbers a builder's formulas. A formula's and its negation's differ only in the last bit.
	ID int
	// Items are those of the loops around it that it reads.
	Items    []*Term
	negation *Formula
}

// True and False belong to every builder.
var True, False = fillPair(new([2]Formula), 0, And, nil, nil)

func fillPair(pair *[2]Formula, id int, op Op, term *Term, parts []*Formula) (_, negation *Formula) {
	*pair = [2]Formula{{Op: op, Term: term, Parts: parts, ID: id}, {Op: op + 1, Term: term, Parts: negated(parts), ID: id + 1}}
	var items []*Term
	for _, part := range parts {
		items = union(items, part.Items)
	}
	if op == Some {
		items = slices.DeleteFunc(slices.Clone(items), func(item *Term) bool { return item == term })
		items = union(items, term.Args[0].Items)
	} else if term != nil {
		items = term.Items
	}
	pair[0].negation, pair[1].negation, pair[0].Items, pair[1].Items = &pair[1], &pair[0], items, items
	return &pair[0], &pair[1]
}

func negated(parts []*Formula) []*Formula {
	opposites := make([]*Formula, len(parts))
	for i, part := range parts {
		opposites[i] = part.negation
	}
	return opposites
}

// union changes neither of its arguments.
func union(items, more []*Term) []*Term {
	if len(items) == 0 {
		return more
	}
	for _, item := range more {
		if !slices.Contains(items, item) {
			items = append(slices.Clip(items), item)
		}
	}
	return items
}

// Not returns the negation.
func (f *Formula) Not() *Formula { return f.negation }

// Is returns the formula, or its negation if wanted is false.
func (f *Formula) Is(wanted bool) *Formula {
	if wanted {
		return f
	}
	return f.negation
}

// Conjuncts returns the formulas that must all be true for this one to be.
func (f *Formula) Conjuncts() []*Formula {
	if f.Op == And {
		return f.Parts
	}
	return []*Formula{f}
}

// Builder makes formulas and terms. It is for one goroutine. Those of several policies may
// come from one builder, and then read the same request.
type Builder struct {
	formulas map[string]*Formula
	terms    map[string]*Term
	// marks holds, by id, the last call of And that had the formula as a part.
	marks []uint32
	call  uint32
	key   []byte
	// firstAnswers are those of the first request, and answersTaken says that there has been one.
	firstAnswers map[question]*Formula
	answersTaken bool
	termRoom     room[Term]
	pairRoom     room[[2]Formula]
	caches
}

// NewBuilder returns an empty builder.
func NewBuilder() *Builder {
	return &Builder{formulas: map[string]*Formula{}, terms: map[string]*Term{}, marks: make([]uint32, 2, 256), firstAnswers: map[question]*Formula{}, caches: newCaches()}
}

// formula takes And, Holds or Some, and keeps parts.
func (b *Builder) formula(op Op, term *Term, parts ...*Formula) *Formula {
	ids := slices.Grow(make([]int, 0, 8), len(parts))
	for _, part := range parts {
		ids = append(ids, part.ID)
	}
	slices.Sort(ids)
	if term != nil {
		ids = append(ids, term.ID)
	}
	b.key = append(b.key[:0], byte(op))
	for _, id := range ids {
		b.key = binary.AppendUvarint(b.key, uint64(id))
	}
	f := b.formulas[string(b.key)]
	if f == nil {
		f, _ = fillPair(b.pairRoom.next(), len(b.marks), op, term, parts)
		b.formulas[string(b.key)], b.marks = f, append(b.marks, 0, 0)
	}
	return f
}

// shortChain is the most parts of a formula that another looks into. A longer one may be shared
// by many rules, and must not be copied for each.
const shortChain = 32

// And is true if every part is.
func (b *Builder) And(parts ...*Formula) *Formula {
	if only, ok := trivialAnd(parts); ok {
		return only
	}
	b.call++
	kept := make([]*Formula, 0, len(parts)+4)
	for i, part := range parts {
		inner := parts[i : i+1]
		if part.Op == And && len(part.Parts) <= shortChain {
			inner = part.Parts
		}
		for _, f := range inner {
			if b.isPart(f.negation) {
				return False
			}
			if !b.isPart(f) {
				b.marks[f.ID], kept = b.call, append(kept, f)
			}
		}
	}
	if len(kept) == 1 {
		return kept[0]
	}
	if simpler := b.settleAlternatives(kept); simpler != nil {
		return b.And(simpler...)
	}
	return b.formula(And, nil, kept...)
}

func trivialAnd(parts []*Formula) (only *Formula, ok bool) {
	only, ok = True, true
	for _, part := range parts {
		switch {
		case part == False:
			return False, true
		case only == True:
			only = part
		case part != True && part != only:
			ok = false
		}
	}
	return only, ok
}

func (b *Builder) isPart(f *Formula) bool { return b.marks[f.ID] == b.call }

// settleAlternatives simplifies each Or among the parts of the running And by the other parts:
// a && (a || x) is a, and a && (!a || x) is a && x. It returns nil if nothing changes.
func (b *Builder) settleAlternatives(parts []*Formula) (simpler []*Formula) {
	isRuledOut := func(f *Formula) bool { return b.isPart(f.negation) }
	type change struct {
		at   int
		left []*Formula
	}
	var changes []change
	for i, part := range parts {
		switch {
		case part.Op != Or || len(part.Parts) > shortChain:
		case slices.ContainsFunc(part.Parts, b.isPart):
			changes = append(changes, change{i, []*Formula{True}})
		case slices.ContainsFunc(part.Parts, isRuledOut):
			changes = append(changes, change{i, slices.DeleteFunc(slices.Clone(part.Parts), isRuledOut)})
		}
	}
	// Or moves the marks, so it comes after they have all been read.
	for _, c := range changes {
		parts[c.at], simpler = b.Or(c.left...), parts
	}
	return simpler
}

// Or is true if any part is.
func (b *Builder) Or(parts ...*Formula) *Formula {
	var few [8]*Formula
	opposites := slices.Grow(few[:0], len(parts))
	for _, part := range parts {
		opposites = append(opposites, part.negation)
	}
	return b.And(opposites...).negation
}

// holds is true if a bool term is.
func (b *Builder) holds(t *Term) *Formula { return b.formula(Holds, t) }

// some is true if the body is for some item.
func (b *Builder) some(item *Term, body *Formula) *Formula {
	if body == False {
		return False
	}
	return b.formula(Some, item, body)
}

func (b *Builder) every(item *Term, body *Formula) *Formula { return b.some(item, body.Not()).Not() }
