package compiler

import (
	"math"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types/ref"

	"github.com/google/cel-go/common"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/parser"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// rawTranslator turns the text of a cel("…") call into nodes, so that it reads
// the same flat values and obeys the same limits as HCL does.
type rawTranslator struct {
	*translator
	info *ast.SourceInfo
	// literal is the HCL string; offsets gives the place in it of each character
	// of the CEL, unless escapes make the two differ.
	literal diag.Span
	offsets []int32
}

func (t *translator) rawCEL(source string, literal diag.Span) *expr.Node {
	r := &rawTranslator{translator: t, literal: literal}
	if start := strings.Index(literal.Text(), source); start >= 0 {
		for i := range source + " " {
			r.offsets = append(r.offsets, literal.Start+int32(start+i))
		}
	}
	// Macros stay plain calls, which become Ward's own loops and presence tests.
	celParser, err := parser.NewParser(parser.MaxRecursionDepth(access.MaxNesting+1), parser.EnableVariadicOperatorASTs(true),
		parser.EnableIdentEscapeSyntax(true), parser.ErrorReportingLimit(1))
	if err != nil {
		t.errorf(literal, "CEL: %v", err)
		return nil
	}
	input := common.NewTextSource(source)
	tree, complaints := celParser.Parse(input)
	if all := complaints.GetErrors(); len(all) > 0 {
		message := strings.Replace(all[0].Message, "recursion", "nesting (limit 100): recursion", 1)
		offset, _ := input.LocationOffset(all[0].Location)
		t.errorf(r.between(offset, offset+1), "CEL: %s", text.Shorten(message, 200))
		return nil
	}
	r.info = tree.SourceInfo()
	n := t.withinSize(r.convert(tree.Expr()))
	if n == nil {
		return nil
	}
	n, problems := eval.CheckRaw(n)
	*t.problems = append(*t.problems, problems...)
	return n
}

func (r *rawTranslator) between(start, stop int32) diag.Span {
	last := int32(len(r.offsets) - 1)
	if start < 0 || start > last {
		return r.literal
	}
	return diag.Span{File: r.literal.File, Start: r.offsets[start], End: r.offsets[min(max(start, stop), last)]}
}

func (r *rawTranslator) span(e ast.Expr) diag.Span {
	place, known := r.info.GetOffsetRange(e.ID())
	if !known {
		return r.literal
	}
	at := r.between(place.Start, place.Stop)
	if e.Kind() == ast.SelectKind && at != r.literal {
		at.Start, at.End = r.span(e.AsSelect().Operand()).Start, min(at.End+int32(len(e.AsSelect().FieldName())), r.literal.End)
	}
	return at
}

var celTypeNames = strings.Fields("bool bytes double int list map null_type string type uint")

func (r *rawTranslator) convert(e ast.Expr) *expr.Node {
	at := r.span(e)
	switch e.Kind() {
	case ast.LiteralKind:
		return r.constant(e, at)
	case ast.IdentKind:
		if name := e.AsIdent(); slices.Contains(celTypeNames, name) && r.bound(name) == nil {
			return expr.Ident(name, expr.Raw, at)
		}
		return r.name(e.AsIdent(), at)
	case ast.SelectKind:
		owner, field := e.AsSelect().Operand(), e.AsSelect().FieldName()
		if r.isRoot(owner.AsIdent()) {
			return r.rootField(owner.AsIdent(), field, at)
		}
		if collection := r.convert(owner); collection != nil {
			return r.index(collection, expr.Text(field, at), at)
		}
	case ast.ListKind:
		if items, ok := translateAll(e.AsList().Elements(), r.convert); ok {
			return expr.List(at, items...)
		}
	case ast.MapKind:
		var entries []ast.Expr
		for _, entry := range e.AsMap().Entries() {
			entries = append(entries, entry.AsMapEntry().Key(), entry.AsMapEntry().Value())
		}
		if parts, ok := translateAll(entries, r.convert); ok && r.checkKeys(parts) {
			object := expr.Map(at, parts...)
			if object.Value == nil {
				object.Type = expr.Raw
			}
			return object
		}
	case ast.CallKind:
		return r.call(e.AsCall(), at)
	default:
		r.errorf(at, "CEL: messages cannot be built in a condition")
	}
	return nil
}

// checkKeys refuses a map that gives a constant key twice.
func (r *rawTranslator) checkKeys(entries []*expr.Node) bool {
	seen := map[ref.Val]bool{}
	for entry := range slices.Chunk(entries, 2) {
		key := entry[0]
		if _, isBytes := key.Value.(types.Bytes); isBytes || key.Op != expr.OpConst {
			continue
		}
		if seen[key.Value] {
			r.errorf(key.Span, "CEL: the key %s is given twice", text.Shorten(key.CEL(), 100))
			return false
		}
		seen[key.Value] = true
	}
	return true
}

func (r *rawTranslator) constant(e ast.Expr, at diag.Span) *expr.Node {
	t, size := expr.Raw, 0.0
	switch value := e.AsLiteral().(type) {
	case types.String:
		return expr.Text(text.NFC(string(value)), at)
	case types.Bool:
		t = expr.Bool
	case types.Null:
		t = expr.Null
	case types.Double:
		t, size = expr.Number, float64(value)
	case types.Int:
		size = float64(value)
	case types.Uint:
		size = float64(value)
	}
	if math.Abs(size) >= syntax.NumberLimit {
		syntax.ReportNumber(r.problems, at)
		return nil
	}
	return expr.Const(e.AsLiteral(), t, at)
}

// itemType is the type of a collection's items, as far as Ward knows it.
func itemType(collection *expr.Node) *expr.Type {
	if item := collection.Type.Item; item != nil && item.Kind <= expr.KindObject {
		return item
	}
	return expr.Raw
}

func (r *rawTranslator) index(collection, key *expr.Node, at diag.Span) *expr.Node {
	if collection.Type.Object != nil {
		return r.item(collection, key, at)
	}
	return expr.Call(operators.Index, itemType(collection), at, collection, key)
}
