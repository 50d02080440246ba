package lcc

import (
	"maps"
	"slices"
)

// origin is where a value came from. A compound term has the greatest origin of its parts.
type origin int

const (
	told      origin = iota // The protocol's text, or a message.
	granted                 // A resource for which the present request has a grant.
	unguarded               // Anywhere else.
)

type grant struct{ resource, operation Term }

func (g grant) equal(h grant) bool {
	return g.resource.equal(h.resource) && g.operation.equal(h.operation)
}

// path is what is known after one way through a role, in the terms of its clause.
type path struct {
	// asker is the id that sent the present request, and grants are those made for it.
	asker  Term
	grants []grant
	// askers are the roles that spoke first, and asked are those that were spoken to first.
	askers, asked map[string]bool
	origins       map[string]origin
}

func (p path) clone() path {
	return path{p.asker, slices.Clone(p.grants), maps.Clone(p.askers), maps.Clone(p.asked), maps.Clone(p.origins)}
}

func (p path) size() int { return 1 + len(p.grants) + len(p.askers) + len(p.asked) + len(p.origins) }

// bind gives an origin to those of t's variables that have no value yet.
func (p path) bind(t Term, o origin) {
	for _, name := range t.variables() {
		if _, bound := p.origins[name]; !bound && name != anonymous {
			p.origins[name] = o
		}
	}
}

// expire ends the grants, and with them the right to send what they gave.
func (p *path) expire() {
	p.grants = nil
	for name, o := range p.origins {
		if o == granted {
			p.origins[name] = unguarded
		}
	}
}

func (p path) origin(terms ...Term) (greatest origin) {
	for _, t := range terms {
		o, bound := p.origins[t.name]
		switch {
		case slices.ContainsFunc(p.grants, func(g grant) bool { return g.resource.equal(t) }):
			o = granted
		case t.kind != variableTerm:
			o = p.origin(t.args...)
		case !bound && len(p.grants) > 0: // As the paper prints its replies. It cannot be sent.
			o = granted
		case !bound:
			o = unguarded
		}
		greatest = max(greatest, o)
	}
	return greatest
}

// into returns what a role knows when it is changed to with these arguments.
func (p path) into(head address, args []Term) path {
	next := path{askers: maps.Clone(p.askers), asked: maps.Clone(p.asked), origins: map[string]origin{}}
	for i, parameter := range head.role.args {
		// What was told stays so, though it names a granted resource.
		next.bind(parameter, min(p.origin(args[i]), path{origins: p.origins}.origin(args[i])))
	}
	next.bind(head.id, told)

	// rename says t in the other role's terms, if everything in it is passed on.
	var rename func(Term) (Term, bool)
	rename = func(t Term) (Term, bool) {
		if i := slices.IndexFunc(args, t.equal); i >= 0 {
			return head.role.args[i], true
		}
		whole := t.kind != variableTerm
		t.args = slices.Clone(t.args)
		for i := 0; whole && i < len(t.args); i++ {
			t.args[i], whole = rename(t.args[i])
		}
		return t, whole
	}
	if asker, ok := rename(p.asker); ok {
		next.asker = asker
	}
	for _, g := range p.grants {
		resource, ok := rename(g.resource)
		if operation, also := rename(g.operation); ok && also {
			next.grants = append(next.grants, grant{resource, operation})
		}
	}
	return next
}
