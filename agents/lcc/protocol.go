package lcc

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
)

// Protocol is a set of roles. It never changes, so it is safe for concurrent use.
type Protocol struct {
	clauses []*clause
	roles   map[string]*clause
}

// clause is a(Role, Id) :: Def.
type clause struct {
	place
	head address
	body *def
}

// address is a(Role, Id).
type address struct{ role, id Term }

type defKind int

const (
	nullStep defKind = iota
	sendStep
	receiveStep
	roleStep
	thenDef
	orDef
	parDef
)

// def is one step, or several parts joined by then, or or par.
type def struct {
	place
	kind        defKind
	parts       []*def
	message     Term
	address     address
	constraints []constraint
}

type constraint struct {
	place
	Term
}

// all yields d and everything within it.
func (d *def) all() iter.Seq[*def] {
	return func(yield func(*def) bool) {
		for left := []*def{d}; len(left) > 0 && yield(left[0]); {
			left = append(left[1:], left[0].parts...)
		}
	}
}

// Problem is a mistake in a protocol.
type Problem struct {
	File    string
	Line    int
	Message string
	// Source is the text of the line, as it is in the file.
	Source string
}

// Error returns "file:line: message".
func (p Problem) Error() string { return fmt.Sprintf("%s:%d: %s", p.File, p.Line, p.Message) }

// place is a line of a file.
type place struct {
	file, source string
	line         int
}

func (at place) problem(format string, args ...any) Problem {
	return Problem{File: at.file, Line: at.line, Message: fmt.Sprintf(format, args...), Source: at.source}
}

// sorted puts problems in the order of the files, without repeats.
func sorted(problems []Problem) []Problem {
	slices.SortFunc(problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(problems)
}

func joined(problems []Problem) error {
	var all []error
	for _, problem := range sorted(problems) {
		all = append(all, problem)
	}
	return errors.Join(all...)
}
