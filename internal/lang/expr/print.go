package expr

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/support/text"
)

// CEL writes the expression for a stock CEL environment in which subject,
// resource, context and site are maps.
func (n *Node) CEL() string {
	var p printer
	p.print(n, lowest)
	return p.String()
}

// ShortCEL is CEL cut to a number of characters. It costs no more for a long list than for a short one.
func (n *Node) ShortCEL(characters int) string {
	p := printer{enough: (characters + 1) * utf8.UTFMax}
	p.print(n, lowest)
	return text.Shorten(p.String(), characters)
}

// Key is equal for expressions that compute the same thing from the same variables.
// It holds addresses, so it is good only while the node is kept.
func (n *Node) Key() string {
	p := printer{forKey: true}
	p.print(n, lowest)
	return p.String()
}

// How tightly an operator binds.
const (
	lowest = iota
	logicalOr
	logicalAnd
	relation
	sum
	product
	unary
	primary
)

var binaryOperators = map[string]int{
	operators.Equals: relation, operators.NotEquals: relation, operators.In: relation,
	operators.Less: relation, operators.LessEquals: relation, operators.Greater: relation, operators.GreaterEquals: relation,
	operators.Add: sum, operators.Subtract: sum,
	operators.Multiply: product, operators.Divide: product, operators.Modulo: product,
}

func (n *Node) binding() int {
	switch {
	case n.Op == OpOr:
		return logicalOr
	case n.Op == OpAnd:
		return logicalAnd
	case n.Op == OpHas && !IsIdentifier(n.Variable.Field):
		return relation
	case n.Op != OpCall || n.Tested() != nil && IsIdentifier(n.Tested().Name):
		return primary
	case n.Name == operators.Conditional:
		return lowest
	case n.Name == operators.LogicalNot || n.Name == operators.Negate:
		return unary
	case binaryOperators[n.Name] != 0:
		return binaryOperators[n.Name]
	}
	return primary
}

type printer struct {
	strings.Builder
	forKey bool
	// namesLocals leaves them unexpanded, as raw CEL may.
	namesLocals bool
	// enough, unless it is 0, is the number of bytes after which the text need not be right.
	enough int
}

func (p *printer) isFull() bool { return p.enough > 0 && p.Len() >= p.enough }

// print writes n, in parentheses if it binds less tightly than its place needs.
func (p *printer) print(n *Node, needs int) {
	if p.namesLocals && IsIdentifier(n.Local) {
		p.WriteString("local." + n.Local)
		return
	}
	if n.binding() < needs {
		p.WriteByte('(')
		defer p.WriteByte(')')
	}
	switch {
	case p.forKey && (n.Shared != nil || n.Value != nil && isLarge(n)):
		// Many rules may share one long local; its address stands for it.
		fmt.Fprintf(p, "<%p>", n)
	case p.forKey && n.Variable != nil:
		fmt.Fprintf(p, "<%d %p>", n.Op, n.Variable)
	case p.isFull():
	case p.enough > 0 && n.Op == OpList:
		p.join("[", n.Args, ", ", "]", lowest)
	case n.Value != nil:
		p.WriteString(literal(n.Value))
	case n.Variable != nil:
		p.variable(n)
	case n.Op == OpIdent:
		p.WriteString(n.Name)
	case n.Op == OpAnd:
		p.join("", n.Args, " && ", "", logicalAnd)
	case n.Op == OpOr:
		p.or(n)
	case n.Op == OpList:
		p.join("[", n.Args, ", ", "]", lowest)
	case n.Op == OpMap:
		opening := "{"
		for entry := range slices.Chunk(n.Args, 2) {
			p.join(opening, entry, ": ", "", logicalOr)
			opening = ", "
		}
		p.WriteByte('}')
	case n.Op == OpMethod || n.Op == OpLoop:
		p.print(n.Args[0], primary)
		p.join("."+n.Name+"(", n.Args[1:], ", ", ")", lowest)
	default:
		p.call(n)
	}
}

func isLarge(n *Node) bool {
	s, _ := n.Text()
	return len(s) > 1000 || len(n.Args) > ShortList || slices.ContainsFunc(n.Args, func(arg *Node) bool { return len(arg.Args) > 0 })
}

// or puts parentheses around each "&&", which CEL does not need but readers do.
func (p *printer) or(n *Node) {
	for i, term := range n.Args {
		if p.isFull() {
			return
		}
		if i > 0 {
			p.WriteString(" || ")
		}
		if term.Op == OpOr && !(p.forKey && term.IsShared()) {
			p.or(term)
		} else {
			p.print(term, relation)
		}
	}
}

func (p *printer) call(n *Node) {
	symbol, _ := operators.FindReverse(n.Name)
	switch binding := n.binding(); {
	case n.Name == operators.Conditional:
		p.join("", n.Args[:2], " ? ", " : ", logicalOr)
		p.print(n.Args[2], lowest)
	case n.Selected() != nil && IsIdentifier(n.Selected().Name):
		p.print(n.Args[0], primary)
		p.WriteString("." + n.Selected().Name)
	case n.Tested() != nil && binding == primary:
		p.join("has(", n.Args[1:], "", "."+n.Tested().Name+")", primary)
	case n.Name == operators.Index:
		p.print(n.Args[0], primary)
		p.join("[", n.Args[1:], "", "]", lowest)
	case binding == primary:
		p.join(n.Name+"(", n.Args, ", ", ")", lowest)
	case binding == unary:
		p.join(symbol, n.Args, "", "", primary)
	case binding == relation:
		p.join("", n.Args, " "+symbol+" ", "", sum)
	default:
		p.print(n.Args[0], binding)
		p.join(" "+symbol+" ", n.Args[1:], "", "", binding+1)
	}
}

func (p *printer) join(opening string, nodes []*Node, separator, closing string, needs int) {
	p.WriteString(opening)
	for i, n := range nodes {
		if p.isFull() {
			return
		}
		if i > 0 {
			p.WriteString(separator)
		}
		p.print(n, needs)
	}
	p.WriteString(closing)
}

func (p *printer) variable(n *Node) {
	switch v := n.Variable; {
	case v.Root == "" && n.Op == OpHas:
		// CEL's has() cannot test a bare name; only level can be absent.
		p.WriteString("has_" + v.Field)
	case v.Root == "" || IsIdentifier(v.Field) && n.Op == OpRead:
		p.WriteString(v.Name())
	case IsIdentifier(v.Field):
		p.WriteString("has(" + v.Name() + ")")
	case n.Op == OpRead:
		p.WriteString(v.Root + "[" + strconv.Quote(v.Field) + "]")
	default:
		p.WriteString(strconv.Quote(v.Field) + " in " + v.Root)
	}
}

var (
	identifier    = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	reservedWords = strings.Fields(`true false null in as break const continue else for function if import
		let loop package namespace return var void while`)
)

// IsIdentifier reports whether CEL can write the name without quotes.
func IsIdentifier(name string) bool {
	return identifier.MatchString(name) && !slices.Contains(reservedWords, name)
}

// literal writes a constant. Strings are always quoted: none is ever code.
func literal(value ref.Val) string {
	return format(value, func(n float64) string {
		digits := formatNumber(n)
		if !strings.ContainsAny(digits, ".e") {
			digits += ".0"
		}
		return digits
	})
}

// Show writes a value for a person to read.
func Show(value ref.Val) string { return format(value, formatNumber) }

func formatNumber(n float64) string {
	if plain := strconv.FormatFloat(n, 'f', -1, 64); len(plain) <= 24 {
		return plain
	}
	return strconv.FormatFloat(n, 'e', -1, 64)
}

func formatTime(t types.Timestamp) string { return t.UTC().Format(time.RFC3339Nano) }

func format(value ref.Val, number func(float64) string) string {
	var parts []string
	switch v := value.(type) {
	case types.String:
		return strconv.Quote(string(v))
	case types.Double:
		return number(float64(v))
	case types.Uint:
		return fmt.Sprintf("%du", uint64(v))
	case types.Null:
		return "null"
	case types.Timestamp:
		return `timestamp("` + formatTime(v) + `")`
	case types.Duration:
		return `duration("` + v.Duration.String() + `")`
	case types.Bytes:
		for _, b := range v {
			parts = append(parts, fmt.Sprintf(`\x%02x`, b))
		}
		return `b"` + strings.Join(parts, "") + `"`
	case traits.Mapper:
		for key := range Items(v) {
			parts = append(parts, format(key, number)+": "+format(v.Get(key), number))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	case traits.Lister:
		for item := range Items(v) {
			parts = append(parts, format(item, number))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	}
	return fmt.Sprint(value.Value())
}
