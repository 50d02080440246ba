package names

import (
	"iter"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// shape is what is known of a value. Nil means that it holds no names.
type shape struct {
	// either lists what it may be. No other field is then set.
	either []*shape
	// literal is a string that is written out.
	literal *Mention
	// names is set for a string that is one of them.
	names table
	// fields is set for an object. If that is written out, they are keys.
	fields    table
	isWritten bool
	// item is what a list or a map holds.
	item  *shape
	isMap bool
	// ofConstants is set for a list or a choice of nothing but values that are written out.
	ofConstants bool
}

// anyString is one that comes from data, or is computed.
var anyString = &shape{}

func either(choices ...*shape) *shape {
	choices = slices.DeleteFunc(slices.Clone(choices), func(s *shape) bool { return s == nil })
	switch len(choices) {
	case 0:
		return nil
	case 1:
		return choices[0]
	}
	return &shape{either: choices, ofConstants: !slices.ContainsFunc(choices, (*shape).mayBeData)}
}

func listOf(item *shape) *shape { return &shape{item: item, ofConstants: !item.mayBeData()} }

func (s *shape) mayBeData() bool {
	return s != nil && s.literal == nil && !s.isWritten && !s.ofConstants
}

// choices yields what a value may be, the last first: in a merge, that is the one that counts.
func (s *shape) choices() iter.Seq[*shape] {
	return func(yield func(*shape) bool) {
		seen := map[*shape]bool{nil: true}
		for due := []*shape{s}; len(due) > 0; {
			next := due[len(due)-1]
			due = due[:len(due)-1]
			if seen[next] {
				continue
			}
			seen[next], due = true, append(due, next.either...)
			if next.either == nil && !yield(next) {
				return
			}
		}
	}
}

// literals returns the strings that are written out among its choices, the last first.
func (s *shape) literals() (found []*Mention) {
	for choice := range s.choices() {
		if choice.literal != nil {
			found = append(found, choice.literal)
		}
	}
	return found
}

// text returns the string that it is written as, or "".
func (s *shape) text() string {
	if found := s.literals(); len(found) > 0 {
		return found[0].Name
	}
	return ""
}

// entries returns the keys of the objects that are written out among its choices.
func (s *shape) entries() (keys []*Symbol) {
	for choice := range s.choices() {
		if choice.isWritten {
			for _, same := range choice.fields {
				keys = append(keys, same...)
			}
		}
	}
	return keys
}

// mention returns where a key is written.
func (s *Symbol) mention() *Mention { return s.Mentions[0] }

// items returns what a list or a map holds.
func (s *shape) items() *shape {
	var found []*shape
	for choice := range s.choices() {
		found = append(found, choice.item)
	}
	for _, key := range s.entries() {
		found = append(found, key.value)
	}
	return either(found...)
}

// keys returns a map's.
func (s *shape) keys() *shape {
	var found []*shape
	for choice := range s.choices() {
		if choice.isMap {
			found = append(found, anyString)
		}
	}
	for _, key := range s.entries() {
		found = append(found, &shape{literal: key.mention()})
	}
	return either(found...)
}

// field returns what a field of an object, or a key of a map, holds.
func (s *shape) field(name string) *shape {
	var found []*shape
	for choice := range s.choices() {
		if choice.isMap {
			found = append(found, choice.item)
		}
		for _, field := range choice.fields[name] {
			found = append(found, field.value)
		}
	}
	slices.Reverse(found)
	return either(found...)
}

// refer looks a mention up in a table.
func (x *Index) refer(m *Mention, among table) {
	if m.Name == Cursor {
		x.offer(among, false)
		return
	}
	for _, s := range among[m.Name] {
		m.standsFor(s)
	}
}

// meet records that two values are compared, or that one is given where the other is wanted.
func (x *Index) meet(a, b *shape, at diag.Span) {
	if a == nil || b == nil || a == b {
		return
	}
	// Locals and fixtures are shared, so the same two would otherwise meet again and again.
	if a.literal == nil && b.literal == nil || a.either != nil || b.either != nil {
		if x.met[[2]*shape{a, b}] {
			return
		}
		x.met[[2]*shape{a, b}] = true
	}
	if a.either == nil && b.either != nil {
		a, b = b, a
	}
	for _, choice := range a.either {
		x.meet(choice, b, at)
	}
	if a.either == nil {
		x.meet(a.item, b.item, at)
		x.meetOneWay(a, b, at)
		x.meetOneWay(b, a, at)
	}
}

func (x *Index) meetOneWay(a, b *shape, at diag.Span) {
	switch {
	case a.literal != nil && b.names != nil:
		if a.literal.Name == Cursor {
			x.offer(b.names, a.literal.Form == Identifier)
		} else {
			x.refer(a.literal, b.names)
		}
	case a.literal != nil && b.literal != nil && a.literal.Name == b.literal.Name:
		both := &Symbol{Kind: Key, Name: a.literal.Name}
		a.literal.standsFor(both)
		b.literal.standsFor(both)
	case a.names != nil && b.names != nil:
		for name, same := range a.names {
			for _, s := range same {
				s.tied = append(s.tied, b.names[name]...)
			}
		}
	case a.names != nil && b == anyString:
		x.markSpelt(a, at)
	case a.isWritten:
		for _, key := range a.entries() {
			if !b.isWritten {
				x.refer(key.mention(), b.fields)
			}
			x.meet(key.value, b.field(key.Name), at)
		}
	}
}

// markSpelt records that a condition reads a string as text, so that it would notice a new name.
func (x *Index) markSpelt(s *shape, at diag.Span) {
	if s == nil || x.spelt[s] {
		return
	}
	x.spelt[s] = true
	for _, choice := range s.either {
		x.markSpelt(choice, at)
	}
	if s.literal != nil {
		s.literal.Spelt = at
	}
	for _, same := range s.names {
		for _, name := range same {
			name.Spelt = at
		}
	}
}
