package solver

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/formula"
	"github.com/wardpolicy/ward/spec/access"
)

// Assignment gives a value to all that was left open.
type Assignment struct {
	// Request lacks the resource's type and the operation.
	Request access.Request
	Time    time.Time
	// Givers are the ids of those whose grants the formulas rest on, or may.
	Givers []string
}

func (m *model) assignment() Assignment {
	variable := func(name string, of *expr.Type) *node {
		return m.intern(node{form: formula.Variable, name: name, of: of}, "")
	}
	textOf := func(name string) string { return string(m.valueOf(variable(name, expr.String)).(types.String)) }
	ifRead := func(name string) string {
		s, _ := m.values[variable(name, expr.String)].(types.String)
		return string(s)
	}
	attributes := func(root string) access.Attributes {
		return m.fieldsOf(m.intern(node{form: formula.Root, name: root, of: &expr.Type{Kind: expr.KindObject}}, ""))
	}
	a := Assignment{Time: m.valueOf(variable("now", expr.Timestamp)).(types.Timestamp).Time, Request: access.Request{
		Subject:  access.Subject{ID: textOf("subject.id"), Organisation: textOf("subject.organisation"), Attributes: attributes("subject")},
		Resource: access.Resource{ID: textOf("resource.id"), Attributes: attributes("resource")},
		Context:  attributes("context"), PolicySet: ifRead(formula.PolicySet),
	}}
	if a.Time.IsZero() {
		a.Time = a.Time.Add(1) // To the engine the zero time means now.
	}
	if justification := ifRead("context.justification"); justification != "" {
		a.Request.Context["justification"] = justification
	}
	for _, n := range m.touched {
		if n.isCall(formula.Claims) && m.values[n] == types.True {
			a.Request.Subject.Roles = append(a.Request.Subject.Roles, n.args[0].text())
		}
		if n.form == formula.Variable && strings.HasPrefix(n.name, formula.GiverPrefix) {
			a.Givers = append(a.Givers, textOf(n.name))
		}
	}
	slices.Sort(a.Request.Subject.Roles)
	return a
}

// valueOf returns a node's value as CEL holds it, or nil for a collection that is not valid.
func (m *model) valueOf(n *node) ref.Val {
	switch {
	case n.isConstant():
		return n.value
	case n.form == formula.Opaque && n.term.Source.Op != expr.OpLoop && len(n.args) == 1 && n.args[0].kind() == n.kind() && !n.isScalar():
		return m.valueOf(n.args[0])
	case n.isScalar():
		return cmp.Or(m.values[n], usualValue(n))
	}
	value, _ := n.of.Convert(m.jsonOf(n))
	return value
}

// jsonOf returns a node's value as a request gives it.
func (m *model) jsonOf(n *node) any {
	if isWellFormed, isSaid := m.testOf(formula.WellFormed, n); isSaid && !isWellFormed {
		return illFormed(n)
	}
	switch {
	case n.isScalar():
		return plainJSON(m.valueOf(n))
	case n.kind() == expr.KindList:
		return m.listOf(n)
	}
	return m.fieldsOf(n)
}

// plainJSON writes 90 minutes as 1h30m, and not as 1h30m0s.
func plainJSON(v ref.Val) any {
	length, isDuration := v.(types.Duration)
	if !isDuration || length.Duration == 0 || length.Duration%time.Minute != 0 {
		return expr.Plain(v)
	}
	written := strings.TrimSuffix(length.String(), "0s")
	if length.Duration%time.Hour == 0 {
		return strings.TrimSuffix(written, "0m")
	}
	return written
}

// illFormed returns a value that has the type of none of the nodes.
func illFormed(nodes ...*node) any {
	has := func(kind expr.Kind) bool {
		return slices.ContainsFunc(nodes, func(n *node) bool { return jsonKind(n.kind()) == kind })
	}
	switch {
	case !has(expr.KindString):
		return "text"
	case !has(expr.KindNumber):
		return 1.0
	}
	return true
}

func (m *model) listOf(n *node) []any {
	list, known := []any{}, m.lists[n]
	if known == nil {
		return list
	}
	var placed, loose []*node
	for _, e := range known.live {
		if e.item.form == formula.Entry && e.item.args[0] == n {
			placed = append(placed, e.item)
		} else if known.closure == nil {
			loose = append(loose, e.item)
		}
	}
	const longest = 10_000
	length := len(loose)
	if known.isCounted && len(placed) > 0 {
		length = int(min(m.valueOf(m.lengthOf(n)).(types.Double), longest))
	}
	for i := range length {
		at := slices.IndexFunc(placed, func(item *node) bool { return item.args[1].value == types.Double(i) })
		switch {
		case at >= 0:
			list = append(list, m.jsonOf(placed[at]))
		case len(loose) > 0:
			list, loose = append(list, m.jsonOf(loose[0])), loose[1:]
		default:
			list = append(list, m.jsonOf(placed[0]))
		}
	}
	return list
}

// fieldsOf takes a root, an object or a map.
func (m *model) fieldsOf(n *node) map[string]any {
	fields, readAs := map[string]any{}, map[*node][]*node{}
	for _, part := range m.parts[n] {
		readAs[part.path] = append(readAs[part.path], part)
	}
	for _, part := range m.parts[n] {
		name := part.name
		if part.form == formula.Entry {
			name = string(m.valueOf(part.args[1]).(types.String))
		}
		path := cmp.Or(part.path, part)
		if value := m.jsonAt(path, readAs[path]); value != nil && fields[name] == nil {
			fields[name] = value
		}
	}
	var hasOnly, lacksOnly bool
	for _, c := range m.tests {
		if c.test.isCall(formula.OnlyFields) && c.test.args[0] == n {
			hasOnly, lacksOnly = hasOnly || c.holds, lacksOnly || !c.holds
		}
	}
	if lacksOnly && !hasOnly {
		fields["undeclared"] = true
	}
	return fields
}

// jsonAt returns what lies at a path, or nil. Two policies may read it as nodes of different types.
func (m *model) jsonAt(path *node, readAs []*node) any {
	isPresent, _ := m.testOf(formula.Present, path)
	var chosen *node
	var refused []*node
	for _, part := range readAs {
		isWellFormed, isSaid := m.testOf(formula.WellFormed, part)
		switch {
		case isSaid && !isWellFormed:
			refused = append(refused, part)
		case isWellFormed && (!isPresent || chosen == nil || chosen.kind() == expr.KindString || !m.holds(m.wellFormed(chosen))):
			chosen, isPresent = part, true
		case chosen == nil:
			chosen = part
		}
	}
	switch {
	case !isPresent:
		return nil
	case chosen == nil:
		return illFormed(refused...)
	}
	return m.jsonOf(chosen)
}
