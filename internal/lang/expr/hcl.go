package expr

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/support/text"
)

// HCL writes the expression as an author would, with locals by their names, cut to a number
// of characters. What only raw CEL can say is written as cel("…").
func (n *Node) HCL(characters int) string {
	p := hclPrinter{enough: (characters + 1) * utf8.UTFMax}
	p.print(n, lowest)
	return text.Shorten(p.String(), characters)
}

// Definition returns a local's node without its name, and any other node as it is.
func (n *Node) Definition() *Node {
	if n.Local == "" {
		return n
	}
	unnamed := *n
	unnamed.Local = ""
	return &unnamed
}

type hclPrinter struct {
	strings.Builder
	// enough is the number of bytes after which the text need not be right.
	enough int
}

// hclForm is how one node is written, and how tightly that binds.
type hclForm struct {
	binding int
	// A form has parts or a series.
	parts  []hclPart
	series hclSeries
}

// hclSeries is nodes in places that need the same binding. Those that cannot fit cost nothing.
type hclSeries struct {
	opening, separator, closing string
	nodes                       []*Node
	needs                       int
}

// hclPart is text, and then perhaps a node in a place that needs some binding.
type hclPart struct {
	text  string
	node  *Node
	needs int
}

func (p *hclPrinter) print(n *Node, needs int) {
	if p.Len() >= p.enough {
		return
	}
	form := p.formOf(n)
	if form.binding < needs {
		p.WriteByte('(')
		defer p.WriteByte(')')
	}
	for _, part := range form.parts {
		p.WriteString(part.text)
		if part.node != nil {
			p.print(part.node, part.needs)
		}
	}
	p.WriteString(form.series.opening)
	for i := 0; i < len(form.series.nodes) && p.Len() < p.enough; i++ {
		if i > 0 {
			p.WriteString(form.series.separator)
		}
		p.print(form.series.nodes[i], form.series.needs)
	}
	p.WriteString(form.series.closing)
}

func word(s string) hclForm { return hclForm{binding: primary, parts: []hclPart{{text: s}}} }

// joined writes nodes between an opening and a closing text.
func (p *hclPrinter) joined(binding int, opening string, nodes []*Node, separator, closing string, needs int) hclForm {
	return hclForm{binding: binding, series: hclSeries{opening, separator, closing, nodes, needs}}
}

func (p *hclPrinter) function(name string, args ...*Node) hclForm {
	return p.joined(primary, name+"(", args, ", ", ")", lowest)
}

func (p *hclPrinter) formOf(n *Node) hclForm {
	if present := presenceOf(n); present != nil && n.Local == "" {
		return hclForm{binding: relation, parts: []hclPart{{"", present, sum}, {text: " != null"}}}
	}
	switch {
	case n.Local != "":
		return word("local" + hclStep(n.Local))
	case n.Written != "":
		return hclForm{binding: relation, parts: []hclPart{{text: n.Written}}}
	case n.Op == OpConst && n.Type.Kind != KindRaw:
		return word(hclConstant(n))
	case n.Op == OpRead && n.Variable.Root == "":
		return word(n.Variable.Field)
	case n.Op == OpRead:
		return word(n.Variable.Root + hclStep(n.Variable.Field))
	case n.Op == OpIdent:
		return word(n.Name)
	case n.Op == OpAnd:
		return p.joined(logicalAnd, "", n.Args, " && ", "", logicalAnd)
	case n.Op == OpOr:
		return p.joined(logicalOr, "", n.Args, " || ", "", relation)
	case n.Op == OpList:
		return p.joined(primary, "[", n.Args, ", ", "]", lowest)
	case n.Type.Kind == KindRaw:
	case n.Op == OpMap:
		return p.object(n)
	case n.Op == OpLoop && n.Name != operators.ExistsOne && n.Args[0].Type.Kind == KindList:
		return p.loop(n)
	case n.Op == OpCall || n.Op == OpMethod:
		if form, ok := p.call(n); ok {
			return form
		}
	}
	raw := printer{enough: p.enough, namesLocals: true}
	raw.print(n, lowest)
	return word("cel(" + QuoteHCL(raw.String()) + ")")
}

// presenceOf returns what a node tests the presence of, or nil.
func presenceOf(n *Node) *Node {
	switch {
	case n.Op == OpHas:
		return Read(n.Variable, n.Span)
	case n.Tested() != nil:
		return Select(n.Args[1], n.Tested(), n.Span)
	case n.IsCall(operators.In) && n.Args[1].Type.Kind == KindMap:
		return Call(operators.Index, n.Args[1].Type.Item, n.Span, n.Args[1], n.Args[0])
	case n.IsCall(operators.Greater) && n.Type == Bool && n.Args[0].IsCall("size") && n.Args[0].Args[0].Type.Kind == KindList:
		return Call(operators.Index, n.Args[0].Args[0].Type.Item, n.Span, n.Args[0].Args[0], n.Args[1])
	}
	return nil
}

// hclNames are those of the functions and methods that HCL has too.
var hclNames = map[string]string{
	"startsWith": "startswith", "endsWith": "endswith", "contains": "strcontains", "containsall": "containsall", "containsany": "containsany",
	"lower": "lower", "upper": "upper", "cidrcontains": "cidrcontains", "hour": "hour", "minute": "minute", "weekday": "weekday", "date": "date",
	"days": "days", "years": "years", "split": "split", "lookup": "lookup", "within": "within", "keys": "keys",
}

// call fails on what HCL has no way to write.
func (p *hclPrinter) call(n *Node) (_ hclForm, ok bool) {
	args := n.Args
	switch {
	case n.IsCall("double") && args[0].IsCall("size"):
		return p.function("length", args[0].Args[0]), true
	case n.IsCall(operators.Index):
		return index(args[0], args[1]), true
	case slices.ContainsFunc(args, func(arg *Node) bool { return arg.Type.Kind == KindRaw }):
		return hclForm{}, false
	case hclNames[n.Name] != "":
		return p.function(hclNames[n.Name], args...), true
	case n.Name == "matches":
		pattern, _ := args[1].Text()
		inner, anchored := strings.CutPrefix(pattern, "^(?s:")
		return p.function("matches", args[0], Text(strings.TrimSuffix(inner, ")$"), n.Span)), anchored
	case n.IsCall("finite"), n.IsCall("nfc"):
		return p.formOf(args[0]), true
	case n.IsCall("zipmap") && args[0].Op == OpLoop && args[1].Op == OpLoop && args[0].Name == operators.Map && args[1].Name == operators.Map:
		return forExpression("{ ", args[0], []hclPart{{"", args[0].Args[2], lowest}, {" => ", args[1].Args[2], lowest}}, " }"), true
	case n.IsCall(operators.In):
		return p.function("contains", args[1], args[0]), true
	case n.IsCall(operators.Add) && n.Type.Kind == KindList:
		return p.function("concat", args...), true
	case n.IsCall(operators.Add) && n.Type.Kind == KindString:
		return hclForm{binding: primary, parts: append(template([]hclPart{{text: `"`}}, n), hclPart{text: `"`})}, true
	case n.IsCall(operators.Conditional):
		return hclForm{binding: lowest, parts: []hclPart{{"", args[0], logicalOr}, {" ? ", args[1], logicalOr}, {" : ", args[2], lowest}}}, true
	case n.IsCall(operators.LogicalNot) && args[0].Local == "" && presenceOf(args[0]) != nil:
		return hclForm{binding: relation, parts: []hclPart{{"", presenceOf(args[0]), sum}, {text: " == null"}}}, true
	}
	symbol, _ := operators.FindReverse(n.Name)
	switch binding := n.binding(); binding {
	case primary:
		return hclForm{}, false
	case unary:
		return hclForm{binding: unary, parts: []hclPart{{symbol, args[0], primary}}}, true
	case relation:
		return p.joined(relation, "", args, " "+symbol+" ", "", sum), true
	default:
		return hclForm{binding: binding, parts: []hclPart{{"", args[0], binding}, {" " + symbol + " ", args[1], binding + 1}}}, true
	}
}

func index(collection, key *Node) hclForm {
	if name, isText := key.Text(); isText && key.Local == "" {
		return hclForm{binding: primary, parts: []hclPart{{"", collection, primary}, {text: hclStep(name)}}}
	}
	if position, isWhole := key.Value.(types.Int); isWhole {
		key = Const(types.Double(position), Number, key.Span)
	} else if key.IsCall("dyn") {
		key = key.Args[0]
	}
	return hclForm{binding: primary, parts: []hclPart{{"", collection, primary}, {"[", key, lowest}, {text: "]"}}}
}

// template appends the pieces of a joined string.
func template(parts []hclPart, n *Node) []hclPart {
	for _, piece := range n.Args {
		switch s, isText := piece.Text(); {
		case piece.Local == "" && piece.IsCall(operators.Add) && piece.Type.Kind == KindString:
			parts = template(parts, piece)
		case piece.Local == "" && isText && !strings.ContainsAny(s, "$%{"):
			quoted := QuoteHCL(s)
			parts = append(parts, hclPart{text: quoted[1 : len(quoted)-1]})
		default:
			parts = append(parts, hclPart{"${", piece, lowest}, hclPart{text: "}"})
		}
	}
	return parts
}

func (p *hclPrinter) object(n *Node) hclForm {
	parts, before := []hclPart{{text: "{"}}, " "
	for entry := range slices.Chunk(n.Args[:min(len(n.Args), 2*p.enough)], 2) {
		parts, before = append(parts, hclPart{before, entry[0], primary}, hclPart{" = ", entry[1], lowest}), ", "
	}
	return hclForm{binding: primary, parts: append(parts, hclPart{text: " }"})}
}

func (p *hclPrinter) loop(n *Node) hclForm {
	over, variable, body := n.Args[0], n.Args[1], n.Args[2]
	opening, closing := "[", "]"
	switch n.Name {
	case operators.Filter:
		return forExpression(opening, Loop(operators.Map, n.Type, n.Span, n.Definition(), variable, variable), []hclPart{{"", variable, lowest}}, closing)
	case operators.All:
		opening, closing = "alltrue([", "])"
	case operators.Exists:
		opening, closing = "anytrue([", "])"
	}
	if body.Op == OpIdent && body.Name == variable.Name && n.Name != operators.Map {
		return p.joined(primary, strings.TrimSuffix(opening, "["), []*Node{over}, "", ")", lowest)
	}
	return forExpression(opening, n, []hclPart{{"", body, lowest}}, closing)
}

func forExpression(opening string, loop *Node, result []hclPart, closing string) hclForm {
	collection, filter, keyed := loop.LoopParts()
	variables := loop.Args[1].Name
	if keyed {
		variables += ", _"
	}
	parts := append([]hclPart{{opening + "for " + variables + " in ", collection, logicalOr}, {text: " : "}}, result...)
	if filter != nil {
		parts = append(parts, hclPart{" if ", filter, lowest})
	}
	return hclForm{binding: primary, parts: append(parts, hclPart{text: closing})}
}

var hclIdentifier = regexp.MustCompile(`^[\pL_][\pL\d_-]*$`)

func hclStep(name string) string {
	if hclIdentifier.MatchString(name) {
		return "." + name
	}
	return "[" + QuoteHCL(name) + "]"
}

func hclConstant(n *Node) string {
	s, isText := n.Text()
	switch {
	case n.Type == Date:
		return `date("` + s + `")`
	case isText:
		return QuoteHCL(s)
	}
	return Show(n.Value)
}

// QuoteHCL writes a string in HCL, in which nothing of it is code or acts on a terminal.
func QuoteHCL(s string) string {
	var out strings.Builder
	var previous rune
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			out.WriteString(`\` + string(r))
		case r == '\n':
			out.WriteString(`\n`)
		case unicode.IsGraphic(r) && (r != '{' || previous != '$' && previous != '%'):
			out.WriteRune(r)
		case r > 0xffff:
			fmt.Fprintf(&out, `\U%08x`, r)
		default:
			fmt.Fprintf(&out, `\u%04x`, r)
		}
		previous = r
	}
	return `"` + out.String() + `"`
}
