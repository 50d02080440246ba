package lcc

import (
	"fmt"
	"slices"
)

// parser reads one file. After a mistake it sees only the end of the file, so that
// every rule unwinds, until resume finds the next clause.
type parser struct {
	file    string
	lines   []string
	tokens  []token
	next    int
	depth   int
	mistake *Problem
}

func parse(file string, data []byte) (clauses []*clause, problems []Problem) {
	lines, problems := decode(file, data)
	p := &parser{file: file, lines: lines, tokens: scan(lines)}
	for p.peek(0).kind != endToken {
		start := p.next
		if c := p.clause(); p.mistake == nil {
			clauses = append(clauses, c)
		} else {
			problems = append(problems, *p.mistake)
			p.resume(start)
		}
	}
	return clauses, problems
}

// resume goes to the next a(…) :: after start, or else to the end.
func (p *parser) resume(start int) {
	p.mistake = nil
	head := start
	for p.next = start + 1; p.peek(0).kind != endToken; p.next++ {
		if p.atAddress(0) {
			head = p.next
		} else if p.peek(0).is("::") && head > start {
			p.next = head
			return
		}
	}
}

func (p *parser) peek(ahead int) token {
	if p.mistake != nil || p.next+ahead >= len(p.tokens) {
		return p.tokens[len(p.tokens)-1]
	}
	return p.tokens[p.next+ahead]
}

func (p *parser) here() place {
	line := p.peek(0).line
	return place{file: p.file, line: line, source: p.lines[line-1]}
}

func (p *parser) fail(at place, format string, args ...any) {
	if p.mistake == nil {
		p.mistake = new(at.problem(format, args...))
	}
}

func (p *parser) expected(what string) {
	switch found := p.peek(0); found.kind {
	case badToken:
		p.fail(p.here(), "%s", found.text)
	case endToken:
		p.fail(p.here(), "expected %s, and the file ends", what)
	default:
		p.fail(p.here(), "expected %s, and found %.60q", what, found.text)
	}
}

func (p *parser) take(marks ...string) bool {
	found := slices.ContainsFunc(marks, p.peek(0).is)
	if found {
		p.next++
	}
	return found
}

func (p *parser) need(mark string) {
	if !p.take(mark) {
		p.expected(fmt.Sprintf("%q", mark))
	}
}

// bracketed reads what follows "(", and the ")".
func (p *parser) bracketed(inside func()) {
	p.depth++
	if p.depth > maxDepth {
		p.fail(p.here(), "parentheses are nested more than %d deep", maxDepth)
	}
	inside()
	p.depth--
	p.need(")")
}

func (p *parser) atAddress(ahead int) bool {
	return p.peek(ahead).kind == nameToken && p.peek(ahead).text == "a" && p.peek(ahead+1).is("(")
}

func (p *parser) clause() *clause {
	c := &clause{place: p.here(), head: p.address()}
	seen := map[string]bool{}
	for _, parameter := range c.head.role.args {
		if parameter.kind != variableTerm || seen[parameter.name] {
			p.fail(c.place, "a role's parameters must be variables, each a different one")
		}
		seen[parameter.name] = parameter.name != anonymous
	}
	p.need("::")
	c.body = p.def(parDef)
	if !p.take(".") && p.peek(0).kind != endToken && !p.atAddress(0) {
		p.expected(`"then", "or", "par" or the end of the clause`)
	}
	return c
}

var joiners = map[defKind]string{thenDef: "then", orDef: "or", parDef: "par"}

// def reads parts with one kind of joiner. Each kind binds tighter than the next.
func (p *parser) def(kind defKind) *def {
	if kind < thenDef {
		return p.step()
	}
	d := &def{place: p.here(), kind: kind}
	for more := true; more; more = p.take(joiners[kind]) {
		d.parts = append(d.parts, p.def(kind-1))
	}
	if len(d.parts) == 1 {
		return d.parts[0]
	}
	return d
}

func (p *parser) step() *def {
	d := &def{place: p.here()}
	switch {
	case p.take("("):
		p.bracketed(func() { d = p.def(parDef) })
		return d
	case p.take("null"):
	case p.atAddress(0):
		d.kind, d.address = roleStep, p.address()
	default:
		d.kind, d.message = receiveStep, p.named("a message, a role change or null")
		if p.take("=>") {
			d.kind = sendStep
		} else if !(p.atAddress(1) && p.take("<-")) && !p.take("<=") {
			p.expected(`"=>" or "<=" after the message`)
		}
		d.address = p.address()
	}
	for more := p.take("<-"); more; more = p.take("and", ",", "<-") {
		if p.atAddress(0) {
			p.fail(p.here(), "expected a constraint, and found a(Role, Id)")
		}
		d.constraints = append(d.constraints, constraint{p.here(), p.named("a constraint")})
	}
	return d
}

func (p *parser) address() address {
	if !p.atAddress(0) {
		p.expected("a(Role, Id)")
	}
	at, t := p.here(), p.term()
	if len(t.args) != 2 || t.args[0].kind == variableTerm {
		p.fail(at, "a(Role, Id) takes a role, whose name starts with a small letter, and an id")
		return address{}
	}
	return address{t.args[0], t.args[1]}
}

// named reads a term that is not a variable.
func (p *parser) named(what string) Term {
	if p.peek(0).kind != nameToken {
		p.expected(what)
	}
	return p.term()
}

func (p *parser) term() Term {
	first := p.peek(0)
	if first.kind != nameToken && first.kind != variableToken {
		p.expected("a term")
		return Term{}
	}
	p.next++
	if first.kind == variableToken {
		return Term{kind: variableTerm, name: first.text}
	}
	var args []Term
	if p.take("(") {
		p.bracketed(func() {
			for more := true; more; more = p.take(",") {
				args = append(args, p.term())
			}
		})
	}
	return Compound(first.text, args...)
}
