package compiler

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

func (t *translator) isRoot(name string) bool {
	return slices.Contains(grammar.Roots, name) && t.bound(name) == nil
}

func (t *translator) name(name string, at diag.Span) *expr.Node {
	if value := t.bound(name); value != nil {
		if value.Type == nil {
			return nil
		}
		return value
	}
	if v := t.builtins[name]; v != nil {
		return expr.Read(v, at)
	}
	if t.isRoot(name) {
		t.errorf(at, "%s is not a value by itself", name).Hint = "name one of its fields: " + text.List(t.fields(name))
		return nil
	}
	for _, root := range grammar.Roots {
		if slices.Contains(t.fields(root), name) {
			t.errorf(at, "unknown name %s", text.Quote(name)).Hint = "did you mean " + root + "." + name + "?"
			return nil
		}
	}
	known := slices.Concat(grammar.BuiltinFields[""], grammar.Keywords, grammar.Roots)
	for _, b := range t.bindings {
		known = append(known, b.name)
	}
	d := t.errorf(at, "unknown name %s", text.Quote(name))
	d.Hint = hintFor(name, known)
	if !text.IsSuggestion(d.Hint) && !isSubtraction(name, known) {
		d.Hint = "a string needs quotes; names start with subject, resource, context, site, local or hierarchy, or are operation, level or now"
	}
	return nil
}

func (t *translator) attributes(root string) model.Attributes {
	if root == "resource" && t.resource != nil {
		return t.resource.Attributes
	}
	return t.attributesOf(root)
}

// attributesOf has none for a root other than the subject and the context.
func (l *layer) attributesOf(root string) model.Attributes {
	switch root {
	case "subject":
		return l.Subject
	case "context":
		return l.Context
	}
	return model.Attributes{}
}

func (t *translator) fields(root string) []string {
	if root == "local" {
		return names(t.locals)
	}
	if root == "hierarchy" {
		return names(t.Hierarchies)
	}
	all := slices.Concat(grammar.BuiltinFields[root], t.attributes(root).Names())
	return slices.DeleteFunc(all, func(name string) bool { return name == "organization" })
}

// rootField resolves ROOT.NAME.
func (t *translator) rootField(root, name string, at diag.Span) *expr.Node {
	if root == "local" {
		return t.local(name, at)
	}
	if root == "hierarchy" {
		return t.hierarchy(name, at)
	}
	if v := t.builtins[root+"."+name]; v != nil {
		t.uses.direct[reference{noun: nounVariable, owner: root, name: name}] = true
		return expr.Read(v, at)
	}
	attribute := t.attributes(root).ByName[name]
	if root == "resource" && t.resource == nil {
		t.want(name)
	}
	fields := func() []string { return t.fields(root) }
	nearBuiltin := func() bool { return text.IsSuggestion(text.Suggest(name, grammar.BuiltinFields[root])) }
	switch {
	case attribute != nil:
		t.useAttribute(root, name)
		if attribute.Type != nil {
			return expr.Read(t.variable(attribute), at)
		}
		t.passedOver++
	case name == "attributes":
		t.errorf(at, "an attribute is read directly from %s", root).Hint = "write " + root + ".NAME, not " + root + ".attributes.NAME"
	case root != "resource" || t.resource == nil && nearBuiltin():
		t.undeclared(at, name, fields, "%s has no attribute %s", root, text.Quote(name))
	case t.resource != nil && t.resource.Type == "":
		t.undeclared(at, name, fields, "%s has no attribute %s that all of them have, with one type", describeTypes(t.resource), text.Quote(name))
	case t.resource != nil:
		t.undeclared(at, name, fields, "%s has no attribute %s", describeTypes(t.resource), text.Quote(name))
	case !t.resourceIsWrong:
		t.errorf(at, "resource.%s needs the %s to name its resource", name, t.noun).Hint = `add resource = "TYPE"`
	}
	return nil
}

func (t *translator) useAttribute(root, name string) {
	if root != "resource" {
		t.uses.direct[reference{noun: nounVariable, owner: root, name: name}] = true
		return
	}
	for _, resource := range namedBy(t.resource) {
		t.uses.direct[reference{noun: nounResourceAttribute, owner: resource.Type, name: name}] = true
	}
}

// variable returns a copy, so that a rule does not keep the declaring file's text alive.
func (c *compilation) variable(attribute *model.Attribute) *expr.Variable {
	if c.variables[attribute] == nil {
		c.variables[attribute] = new(attribute.Variable)
	}
	return c.variables[attribute]
}

func (t *translator) field(e *syntax.Expr) *expr.Node {
	if owner := e.Args[0]; owner.Kind == syntax.Name && t.isRoot(owner.Text) {
		return t.rootField(owner.Text, e.Text, e.Span)
	}
	owner := t.translate(e.Args[0])
	if owner == nil {
		return nil
	}
	if owner.Type.Object != nil {
		return t.objectField(owner, e.Text, e.Span)
	}
	if !owner.Type.Is(expr.KindMap) {
		t.errorf(e.Span, "%s has no field %s", article(owner.Type), text.Quote(e.Text))
		return nil
	}
	if keys := t.positions(owner); 2*len(keys) == len(owner.Args) && owner.Op == expr.OpMap && keys[e.Text] == 0 {
		t.errorf(e.Span, "this object has no key %s", text.Quote(e.Text)).Hint = t.hint(e.Text, namesOf(keys))
		return nil
	}
	return t.item(owner, expr.Text(e.Text, e.Span), e.Span)
}

func (t *translator) objectField(object *expr.Node, name string, at diag.Span) *expr.Node {
	if field := object.Type.Object.Field(name); field != nil {
		return expr.Select(object, field, at)
	}
	t.errorf(at, "this object has no field %s", text.Quote(name)).Hint = t.hint(name, object.Type.Object.Names)
	return nil
}

func (t *translator) index(e *syntax.Expr) *expr.Node {
	if owner, key := e.Args[0], e.Args[1]; owner.Kind == syntax.Name && t.isRoot(owner.Text) && key.Kind == syntax.String {
		return t.rootField(owner.Text, key.Text, e.Span)
	}
	parts, ok := translateAll(e.Args, t.translate)
	if !ok {
		return nil
	}
	return t.item(parts[0], parts[1], e.Span)
}

// positions gives the place in Args of each value of an object that is written out.
func (c *compilation) positions(object *expr.Node) map[string]int {
	if object.Op == expr.OpMap && c.keyPositions[object] == nil {
		c.keyPositions[object] = map[string]int{}
		for i := 0; i < len(object.Args); i += 2 {
			if key, isText := object.Args[i].Text(); isText {
				c.keyPositions[object][key] = i + 1
			}
		}
	}
	return c.keyPositions[object]
}

// item is collection[key].
func (t *translator) item(collection, key *expr.Node, at diag.Span) *expr.Node {
	if collection.Type.Item == expr.Mixed {
		collection, key = t.folded(collection), t.folded(key)
	}
	position := -1
	switch collection.Type.Kind {
	case expr.KindObject:
		if name, isText := t.folded(key).Text(); isText {
			return t.objectField(collection, name, at)
		}
		t.errorf(at, "an object's field is chosen by a constant name").Hint = "to look up by a value, declare a map"
		return nil
	case expr.KindMap:
		if !t.expect(key, expr.KindString, at, "a map's key") {
			return nil
		}
		if name, isText := key.Text(); isText && t.positions(collection)[name] > 0 {
			position = t.positions(collection)[name]
		}
	case expr.KindList:
		if !t.expect(key, expr.KindNumber, at, "a list's index") {
			return nil
		}
		switch n, isConstant := key.Value.(types.Double); {
		case isConstant && (n < 0 || float64(n) != math.Trunc(float64(n))):
			t.errorf(at, "a list's index is a whole number from 0, not %s", expr.Show(n))
			return nil
		case isConstant:
			position, key = int(min(n, math.MaxInt32)), expr.Const(types.Int(n), expr.Raw, key.Span)
		default:
			// int() would cut 1.5 to 1; with a dynamic index it is unknown.
			key = expr.Call("dyn", expr.Raw, key.Span, key)
		}
	default:
		t.errorf(at, "%s cannot be indexed; only a list or a map can", article(collection.Type))
		return nil
	}
	if collection.Value != nil && position >= 0 && position < len(collection.Args) {
		return collection.Args[position]
	}
	if collection.Type.Item.Kind == expr.KindMixed {
		t.errorf(at, "the items here have different types, so both they and the key must be constants")
		return nil
	}
	return expr.Call(operators.Index, collection.Type.Item, at, collection, key)
}
