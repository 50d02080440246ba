package gateway

import (
	"maps"
	"regexp"
	"slices"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Load reads a routes file. If the file is there, its errors come as a diag.List.
func Load(path string) (*Routes, error) {
	content, err := config.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parse(path, content)
}

func parse(name string, content []byte) (*Routes, error) {
	p := parser{file: &diag.File{Name: name}}
	body, _, problems := hclfile.Parse(p.file, content)
	if len(problems) > 0 {
		return nil, problems.Sorted()
	}
	routes := p.routes(body)
	if p.problems.HasErrors() {
		return nil, p.problems.Errors().Sorted()
	}
	routes.warnings = p.problems
	return routes, nil
}

// parser evaluates no HCL, since a short expression can take minutes.
type parser struct {
	file     *diag.File
	problems diag.List
}

func (p *parser) span(at hcl.Range) diag.Span { return p.file.Span(at.Start.Byte, at.End.Byte) }

const routeHint = `the file is a list of blocks such as route "GET /records/{id}" { … }`

func (p *parser) routes(body *hclsyntax.Body) *Routes {
	for name, attribute := range body.Attributes {
		p.problems.Errorf(p.span(attribute.NameRange), "%s is outside any route", text.Quote(name)).Hint = routeHint
	}
	if len(body.Attributes)+len(body.Blocks) == 0 {
		p.problems.Errorf(p.file.Span(0, 0), "there are no routes").Hint = routeHint
	}
	routes := &Routes{}
	for _, block := range body.Blocks {
		if block.Type != "route" || len(block.Labels) != 1 {
			p.problems.Errorf(p.span(block.DefRange()), "this is not a route with one label").Hint = routeHint
			continue
		}
		r := &route{label: block.Labels[0], at: p.span(block.LabelRanges[0])}
		var err error
		if r.pattern, err = parsePattern(r.label); err != nil {
			p.problems.Errorf(r.at, "%v", err)
			continue
		}
		p.body(r, block.Body)
		routes.list = append(routes.list, r)
	}
	routes.checkOverlaps(&p.problems)
	return routes
}

var (
	requiredSettings = []string{"resource", "id", "operation"}
	accessSettings   = append([]string{"attributes", "context", "policy_set", "backend_meets"}, requiredSettings...)
	allSettings      = append([]string{"description", "public", "where"}, accessSettings...)
)

func (p *parser) body(r *route, body *hclsyntax.Body) {
	for _, block := range body.Blocks {
		p.problems.Errorf(p.span(block.TypeRange), "a route has no blocks").Hint = "write NAME = { … }"
	}
	r.attributes, r.context = &value{kind: objectValue, at: r.at}, &value{kind: objectValue, at: r.at}
	before := len(p.problems)
	for _, name := range slices.Sorted(maps.Keys(body.Attributes)) {
		p.setting(r, body.Attributes[name])
	}
	// A setting that seems to be missing may be one that is misspelt.
	settingsAreSound := len(p.problems) == before
	for _, name := range accessSettings {
		given := body.Attributes[name]
		if r.public && given != nil {
			p.problems.Errorf(p.span(given.NameRange), "a public route asks for no decision, so it has no %s", name)
		}
		if !r.public && given == nil && settingsAreSound && slices.Contains(requiredSettings, name) {
			p.problems.Errorf(r.at, "the route has no %s", name).Hint = "a route has a resource, an id and an operation, or else public = true"
		}
	}
	if where := body.Attributes["where"]; where != nil {
		p.where(r, where.Expr)
	}
}

func (p *parser) setting(r *route, setting *hclsyntax.Attribute) {
	switch e := setting.Expr; setting.Name {
	case "description":
		p.word(e)
	case "public":
		written := p.span(e.Range())
		r.public = written.Text() == "true"
		if !r.public && written.Text() != "false" {
			p.problems.Errorf(written, "public must be true or false, without quotes")
		}
	case "resource":
		r.resource = p.word(e)
	case "operation":
		r.operation = p.word(e)
	case "policy_set":
		r.policySet = p.word(e)
	case "backend_meets":
		r.backendMeets = p.words(e)
	case "id":
		r.id = p.value(e, scope{r, true})
	case "attributes":
		r.attributes = p.value(e, scope{r, true})
	case "context":
		r.context = p.value(e, scope{r, false})
	case "where": // It is read last, as it names what the others read.
	case "subject":
		p.problems.Errorf(p.span(setting.NameRange), "the subject comes only from the request's token")
	default:
		p.problems.Errorf(p.span(setting.NameRange), "a route has no setting %s", text.Quote(setting.Name)).Hint = text.Suggest(setting.Name, allSettings)
	}
}

func (p *parser) word(e hclsyntax.Expression) word {
	constant, ok := config.LiteralString(e)
	if !ok || constant == "" {
		p.problems.Errorf(p.span(e.Range()), "this must be a plain string in double quotes, and not an empty one")
	}
	return word{constant, p.span(e.Range())}
}

func (p *parser) words(e hclsyntax.Expression) (words []word) {
	list, ok := e.(*hclsyntax.TupleConsExpr)
	if !ok {
		p.problems.Errorf(p.span(e.Range()), `this must be a list, such as ["anonymise"]`)
		return nil
	}
	for _, item := range list.Exprs {
		words = append(words, p.word(item))
	}
	return words
}

// entry is a part of an object that is written out.
type entry struct {
	key   word
	value hclsyntax.Expression
}

func (p *parser) entries(object *hclsyntax.ObjectConsExpr) (entries []entry) {
	seen := map[string]bool{}
	for _, item := range object.Items {
		key := word{text.NFC(hcl.ExprAsKeyword(item.KeyExpr)), p.span(item.KeyExpr.Range())}
		if key.text == "" {
			key = p.word(item.KeyExpr.(*hclsyntax.ObjectConsKeyExpr).Wrapped)
		}
		if seen[key.text] {
			p.problems.Errorf(key.at, "%s is given twice", text.Quote(key.text))
		}
		seen[key.text] = true
		entries = append(entries, entry{key, item.ValueExpr})
	}
	return entries
}

func (p *parser) where(r *route, e hclsyntax.Expression) {
	object, ok := e.(*hclsyntax.ObjectConsExpr)
	if !ok {
		p.problems.Errorf(p.span(e.Range()), `where must be an object, such as { id = "[1-9][0-9]*" }`)
		return
	}
	names := r.wildcards()
	for _, read := range r.reads {
		if read.root == queryRoot {
			names = append(names, read.name)
		}
	}
	r.where = map[string]*regexp.Regexp{}
	for _, entry := range p.entries(object) {
		if !slices.Contains(names, entry.key.text) {
			p.problems.Errorf(entry.key.at, "%s is no wildcard of the route's, and no query parameter that it reads", text.Quote(entry.key.text)).Hint =
				text.Suggest(entry.key.text, names)
		}
		form := p.word(entry.value)
		// It must compile alone too, or "a)|(b" would escape the anchors.
		_, err := regexp.Compile(form.text)
		if err == nil {
			r.where[entry.key.text], err = regexp.Compile(`\A(?:` + form.text + `)\z`)
		}
		if err != nil {
			p.problems.Errorf(form.at, "%s", text.Safe(err.Error()))
		}
	}
}
