// Package names works out what each name in a policy folder stands for, in rules and in tests.
//
// Roles, operations and enum members are plain strings, which may reach their use through locals,
// lists and fixtures. So each expression is given a shape, and where two shapes meet, as in a
// comparison, the strings of one are looked up among the names of the other. Unlike the compiler,
// this judges nothing, and so it works on text that has errors.
package names

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// Kind is what a message calls a symbol.
type Kind string

// The kinds of symbol.
const (
	Role            Kind = "role"
	Resource        Kind = "resource type"
	Operation       Kind = "operation"
	Attribute       Kind = "attribute"
	Field           Kind = "field"
	Member          Kind = "enum member"
	Local           Kind = "local"
	Type            Kind = "type"
	Hierarchy       Kind = "hierarchy"
	HierarchyMember Kind = "hierarchy member"
	FunctionRole    Kind = "function role"
	Set             Kind = "policy set"
	Rule            Kind = "rule"
	User            Kind = "user"
	Site            Kind = "site"
	Action          Kind = "action"
	Fixture         Kind = "fixture"
	Variable        Kind = "loop variable"
	// Key is one of an object that is written out.
	Key      Kind = "key"
	Function Kind = "function"
	// Builtin is any other word of the language.
	Builtin Kind = "built-in name"
)

// Symbol is something that has a name.
type Symbol struct {
	Kind Kind
	Name string
	// Title is how it is referred to, as in "resource.age" or "global/cases/public", if not by its name.
	Title string
	// Detail is its type as declared, or a function's signature.
	Detail      string
	Description string
	// Site is the one whose layer declares it, or "".
	Site string
	// Header covers the type and the label of a rule's block.
	Header   diag.Span
	Mentions []*Mention
	// Spelt is a place where a condition depends on how the name is spelt, if there is one.
	Spelt diag.Span

	// value is what an attribute, a field, a key, a type or a variable holds.
	value *shape
	// written is the expression of a local, a type or a fixture.
	written *syntax.Expr
	// peers are the names that were declared beside it.
	peers table
	// tied are those of the same name that a condition compares it with.
	tied []*Symbol
}

// Declarations returns the mentions that declare it. A policy set may have several, and a built-in name has none.
func (s *Symbol) Declarations() (found []*Mention) {
	for _, m := range s.Mentions {
		if m.Declares == s {
			found = append(found, m)
		}
	}
	return found
}

// Source returns the text of a local's or a fixture's value.
func (s *Symbol) Source() string { return s.written.Span.Text() }

// Peer returns the symbol of another name that was declared beside this one, or nil.
func (s *Symbol) Peer(name string) *Symbol {
	if same := s.peers[name]; len(same) > 0 {
		return same[0]
	}
	return nil
}

// table holds symbols by name. A name has several if, say, two resource types each declare it.
type table map[string][]*Symbol

func (t table) add(s *Symbol) {
	if !slices.Contains(t[s.Name], s) {
		t[s.Name] = append(slices.Clip(t[s.Name]), s)
	}
}

func (t table) addAll(other table) {
	for _, same := range other {
		for _, s := range same {
			t.add(s)
		}
	}
}

// words returns a table of names that nothing declares.
func words(kind Kind, list ...string) table {
	t := table{}
	for _, name := range list {
		t.add(&Symbol{Kind: kind, Name: name})
	}
	return t
}

// Form is how a name is written.
type Form uint8

// The forms of a mention.
const (
	// Identifier can only be one.
	Identifier Form = iota
	// Bare is a key or a label without quotes, which it may be given.
	Bare
	// Quoted is all or a part of a string. The span leaves the quotes out.
	Quoted
	// Indirect is a heredoc, or a string whose parts cannot be told apart. It cannot be rewritten.
	Indirect
)

// Mention is a place where a name is written.
type Mention struct {
	Span diag.Span
	Name string
	Form Form
	// Symbols are what it stands for.
	Symbols []*Symbol
	// Declares is the one of them that is declared here, if any.
	Declares *Symbol
	// Spelt is as a symbol's.
	Spelt diag.Span
}

func (m *Mention) standsFor(s *Symbol) {
	if !slices.Contains(m.Symbols, s) {
		m.Symbols, s.Mentions = append(m.Symbols, s), append(s.Mentions, m)
	}
}

// Meanings returns what the mention stands for. A key counts only if it means nothing else.
func (m *Mention) Meanings() []*Symbol {
	declared := slices.DeleteFunc(slices.Clone(m.Symbols), func(s *Symbol) bool { return s.Kind == Key })
	if len(declared) > 0 {
		return declared
	}
	return slices.DeleteFunc(slices.Clone(m.Symbols), func(s *Symbol) bool { return len(s.Declarations()) == 0 })
}

// Group returns the symbols and the mentions that must keep one spelling with this mention. For
// example, a rule about two resource types joins their attributes of one name.
func (m *Mention) Group() (symbols []*Symbol, mentions []*Mention) {
	seenSymbols, seenMentions := map[*Symbol]bool{}, map[*Mention]bool{}
	for due := slices.Clone(m.Symbols); len(due) > 0; due = due[1:] {
		s := due[0]
		if seenSymbols[s] {
			continue
		}
		seenSymbols[s], symbols, due = true, append(symbols, s), append(due, s.tied...)
		for _, other := range s.Mentions {
			if !seenMentions[other] {
				seenMentions[other], mentions, due = true, append(mentions, other), append(due, other.Symbols...)
			}
		}
	}
	return symbols, mentions
}

// mention returns the one at a span, which is new unless the text has been visited before.
func (x *Index) mention(at diag.Span, name string, form Form) *Mention {
	m := x.mentions[at]
	if m == nil {
		m = &Mention{Span: at, Name: name, Form: form}
		x.mentions[at] = m
	}
	return m
}

// stringMention is for a string or a key. Its span may have the brackets of an index around it.
func (x *Index) stringMention(at diag.Span, name string) *Mention {
	source := at.Text()
	first, last := strings.IndexByte(source, '"'), strings.LastIndexByte(source, '"')
	switch {
	case strings.HasPrefix(source, "<<"):
		return x.mention(at, name, Indirect)
	case first < last:
		return x.mention(part(at, first+1, last), name, Quoted)
	}
	return x.mention(at, name, Bare)
}

func (x *Index) labelMention(block *syntax.Block) *Mention {
	source := block.Span.Text()
	if strings.HasSuffix(source, `"`) {
		return x.stringMention(block.Span, block.Label)
	}
	return x.mention(part(block.Span, strings.LastIndexAny(source, " \t/")+1, len(source)), block.Label, Bare)
}

// fieldMention is for the name after the last dot.
func (x *Index) fieldMention(e *syntax.Expr) *Mention {
	source := e.Span.Text()
	return x.mention(part(e.Span, strings.LastIndexAny(source, ". \t\n/")+1, len(source)), e.Text, Identifier)
}

// split returns a mention for each part of a string such as a rule's id.
func (x *Index) split(whole *Mention, separator string) (parts []*Mention) {
	names, sources := strings.Split(whole.Name, separator), strings.Split(whole.Span.Text(), separator)
	start := 0
	for i, name := range names {
		if whole.Form != Quoted || len(sources) != len(names) {
			parts = append(parts, &Mention{Span: whole.Span, Name: name, Form: Indirect})
			continue
		}
		parts = append(parts, x.mention(part(whole.Span, start, start+len(sources[i])), name, Quoted))
		start += len(sources[i]) + len(separator)
	}
	return parts
}

func part(of diag.Span, start, end int) diag.Span {
	return of.File.Span(int(of.Start)+start, int(of.Start)+end)
}
