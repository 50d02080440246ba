package lcc

import (
	"fmt"
	"maps"
	"slices"
)

// search follows every path through the roles, looking for unguarded replies.
type search struct {
	protocol *Protocol
	// host, if there is one, plays these roles, so that whatever they send is a reply.
	host     *Host
	queue    []visit
	queued   map[string]bool
	reached  map[*clause]bool
	work     int
	problems map[Problem]bool
}

type visit struct {
	clause *clause
	from   path
}

func (p *Protocol) search(host *Host) *search {
	return &search{protocol: p, host: host, queued: map[string]bool{}, reached: map[*clause]bool{}, problems: map[Problem]bool{}}
}

// unguardedReplies starts from each role that a caller could address. One with
// parameters is judged by the ways into it, if there are any.
func (p *Protocol) unguardedReplies() []Problem {
	s := p.search(nil)
	changedTo := map[string]bool{}
	for _, c := range p.clauses {
		for step := range c.body.all() {
			if step.kind == roleStep {
				changedTo[step.address.role.name] = true
			}
		}
	}
	for _, c := range p.clauses {
		if len(c.head.role.args) == 0 || !changedTo[c.head.role.name] {
			s.start(c)
		}
	}
	for _, c := range p.clauses {
		if !s.reached[c] {
			s.start(c)
		}
	}
	return slices.Collect(maps.Keys(s.problems))
}

func (s *search) report(at place, format string, args ...any) {
	s.problems[at.problem(format, args...)] = true
}

func (s *search) start(c *clause) {
	from := path{askers: map[string]bool{}, asked: map[string]bool{}, origins: map[string]origin{}}
	from.bind(c.head.id, told)
	from.bind(c.head.role, unguarded)
	s.add(c, from)
	for ; len(s.queue) > 0 && s.work <= maxCheckWork; s.queue = s.queue[1:] {
		next := s.queue[0]
		s.follow(next.clause.body, []path{next.from})
		if s.work > maxCheckWork {
			s.report(next.clause.place, "the protocol has too many paths to check: the search ended in this role, after %d steps", maxCheckWork)
		}
	}
}

func (s *search) add(c *clause, from path) {
	if key := fmt.Sprint(c.head.role, from); !s.queued[key] {
		s.queued[key], s.reached[c] = true, true
		s.queue = append(s.queue, visit{c, from})
	}
}

// follow returns the ways in which d can end, given those in which it can begin.
func (s *search) follow(d *def, paths []path) (ends []path) {
	s.work++
	if s.work > maxCheckWork {
		return nil
	}
	switch d.kind {
	case thenDef:
		return s.inTurn(d.parts, paths)
	case orDef:
		for _, part := range d.parts {
			ends = append(ends, s.follow(part, paths)...)
		}
	case parDef: // Any part may be the first to finish, and any the last.
		for i := 0; i < len(d.parts) && s.work <= maxCheckWork; i++ {
			ends = append(ends, s.inTurn(slices.Concat(d.parts[i:], d.parts[:i]), paths)...)
		}
	default:
		for _, p := range paths {
			s.work += p.size() + len(d.constraints)
			if s.work <= maxCheckWork {
				ends = append(ends, s.step(d, p.clone()))
			}
		}
	}
	seen := map[string]bool{}
	return slices.DeleteFunc(ends, func(p path) (repeated bool) {
		key := fmt.Sprint(p)
		repeated, seen[key] = seen[key], true
		return repeated
	})
}

func (s *search) inTurn(parts []*def, paths []path) []path {
	for _, part := range parts {
		paths = s.follow(part, paths)
	}
	return paths
}

func (s *search) step(d *def, p path) path {
	role, id := d.address.role, d.address.id
	if d.kind == receiveStep {
		p.expire()
		p.bind(d.message, told)
		p.bind(id, told)
		if !p.asked[role.name] {
			p.asker, p.askers[role.name] = id, true
		}
	}
	for _, call := range d.constraints {
		s.solve(call, &p)
	}
	switch d.kind {
	case sendStep:
		if s.host != nil || p.askers[role.name] || id.equal(p.asker) {
			s.reply(d, p)
		} else {
			p.asked[role.name] = true
		}
	case roleStep:
		if next := s.protocol.roles[role.name]; next != nil && len(next.head.role.args) == len(role.args) {
			s.add(next, p.into(next.head, role.args))
		}
		p.expire() // The other role may receive before it ends.
	}
	return p
}

func (s *search) solve(call constraint, p *path) {
	t := call.Term
	if s.host != nil {
		t = s.host.spellOut(t)
	}
	switch arity, ok := builtIn[t.name]; {
	case len(t.args) == 0 || ok && arity != len(t.args):
	case t.name == grantPermission:
		if t.args[0].equal(p.asker) {
			p.grants = append(p.grants, grant{t.args[1], t.args[2]})
		}
	case t.name == getOperationResult:
		if !slices.ContainsFunc(p.grants, grant{t.args[0], t.args[1]}.equal) {
			s.report(call.place, "%s can be reached without passing grantPermission for this request's sender, resource %s and operation %s", spell(call.name), t.args[0], t.args[1])
		}
		p.bind(t.args[2], granted)
	default:
		last, result := len(t.args)-1, unguarded
		if p.origin(t.args[:last]...) == granted {
			result = granted
		}
		p.bind(t.args[last], result)
	}
}

func (s *search) reply(d *def, p path) {
	switch origin := p.origin(d.message.args...); {
	case origin == unguarded:
		s.report(d.place, "the reply %s can serve a resource without passing grantPermission for it and for this request's sender", d.message.signature())
	case origin == granted && !d.address.id.equal(p.asker):
		s.report(d.place, "the reply %s goes to %s, and grantPermission was passed for another", d.message.signature(), d.address.id)
	}
}
