package gateway

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/text"
)

// value is what a route gives as an id or an attribute.
type value struct {
	kind valueKind
	at   diag.Span
	// constant is a string, a float64 or a bool.
	constant  any
	reference reference
	// parts are those of a template, a list or an object.
	parts []*value
	// key is set in a part of an object.
	key word
}

type valueKind int

const (
	constantValue valueKind = iota
	referenceValue
	templateValue
	listValue
	objectValue
)

// reference names a piece of text in a request, such as path.id.
type reference struct {
	root, name string
	// ofResource is set if it describes the resource, and not the context.
	ofResource bool
}

func (r reference) String() string { return r.root + "." + r.name }

const (
	pathRoot   = "path"
	queryRoot  = "query"
	headerRoot = "header"
	clientRoot = "client"
)

// scope is where a value stands.
type scope struct {
	route      *route
	ofResource bool
}

func (p *parser) value(e hclsyntax.Expression, in scope) *value {
	v := &value{at: p.span(e.Range())}
	switch e := e.(type) {
	case *hclsyntax.TemplateWrapExpr:
		return p.value(e.Wrapped, in)
	case *hclsyntax.TemplateExpr:
		p.template(v, e, in)
	case *hclsyntax.ScopeTraversalExpr:
		v.kind, v.reference = referenceValue, p.reference(e.Traversal, v.at, in)
		in.route.reads = append(in.route.reads, v.reference)
	case *hclsyntax.TupleConsExpr:
		v.kind = listValue
		for _, item := range e.Exprs {
			v.parts = append(v.parts, p.value(item, in))
		}
	case *hclsyntax.ObjectConsExpr:
		v.kind = objectValue
		for _, entry := range p.entries(e) {
			part := p.value(entry.value, in)
			part.key = entry.key
			v.parts = append(v.parts, part)
		}
	default:
		v.constant = p.literal(e, v.at)
	}
	return v
}

func (p *parser) literal(e hclsyntax.Expression, at diag.Span) any {
	if literal, ok := e.(*hclsyntax.LiteralValueExpr); ok {
		switch literal.Val.Type() {
		case cty.String:
			return literal.Val.AsString()
		case cty.Bool:
			return literal.Val.True()
		}
	}
	number, err := strconv.ParseFloat(at.Text(), 64)
	if err != nil {
		p.problems.Errorf(at, "a route computes nothing").Hint = "a value is a constant, a name such as path.id, or a string, list or object made of those"
	}
	return number
}

func (p *parser) template(v *value, e *hclsyntax.TemplateExpr, in scope) {
	joined := ""
	for _, written := range e.Parts {
		part := p.value(written, in)
		constant, isText := part.constant.(string)
		if part.kind == referenceValue {
			v.kind = templateValue
		} else if !isText {
			p.problems.Errorf(part.at, "only a name such as path.id can be filled into a string")
		}
		joined += constant
		v.parts = append(v.parts, part)
	}
	if v.kind == constantValue {
		v.constant, v.parts = joined, nil
	}
}

var (
	headerName = regexp.MustCompile(`^[A-Za-z0-9-]+$`)
	// secretHeaders would put a credential into the audit log.
	secretHeaders = []string{"Authorization", "Proxy-Authorization", "Cookie"}
)

func (p *parser) reference(written hcl.Traversal, at diag.Span, in scope) reference {
	read := reference{root: written.RootName(), ofResource: in.ofResource}
	if len(written) == 2 {
		read.name = stepName(written[1])
	}
	roots := []string{pathRoot, queryRoot, headerRoot, clientRoot}
	switch {
	case !slices.Contains(roots, read.root):
		p.problems.Errorf(at, "a request has no %s", text.Quote(read.root)).Hint = text.Suggest(read.root, roots)
	case read.name == "":
		p.problems.Errorf(at, `write %s.NAME or %s["NAME"]`, read.root, read.root)
	case read.root == pathRoot && !slices.Contains(in.route.wildcards(), read.name):
		p.problems.Errorf(at, "the route has no wildcard %s", text.Quote(read.name)).Hint = text.Suggest(read.name, in.route.wildcards())
	case read.root == clientRoot && read.name != "ip":
		p.problems.Errorf(at, "all that is known of the client is client.ip")
	case in.ofResource && (read.root == headerRoot || read.root == clientRoot):
		p.problems.Errorf(at, "only the path and the query can describe the resource, since the backend finds it by them").Hint =
			"what a client merely claims belongs in the context"
	case read.root == headerRoot && !headerName.MatchString(read.name):
		p.problems.Errorf(at, `a header's name has only letters, digits and "-"; proxies drop others`)
	case read.root == headerRoot && slices.Contains(secretHeaders, http.CanonicalHeaderKey(read.name)):
		p.problems.Errorf(at, "this header holds credentials, which would go into the audit log")
	}
	return read
}

// stepName returns "" for a step that is neither .NAME nor ["NAME"].
func stepName(step hcl.Traverser) string {
	switch step := step.(type) {
	case hcl.TraverseAttr:
		return step.Name
	case hcl.TraverseIndex:
		if step.Key.Type() == cty.String {
			return step.Key.AsString()
		}
	}
	return ""
}
