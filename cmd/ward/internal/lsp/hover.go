package lsp

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// longestCode is how many characters of a type, a value or a rule's CEL a hover shows.
const longestCode = 10_000

func (s *server) hover(ctx context.Context, params positionParams) (*hoverResult, error) {
	p := s.pointedAt(params, false)
	if p == nil {
		return nil, nil
	}
	checked, err := p.Check(ctx)
	if err != nil {
		return nil, err
	}
	formats := s.client.Capabilities.TextDocument.Hover.ContentFormat
	page := hoverPage{kind: "plaintext"}
	if slices.Contains(formats, "markdown") {
		page.kind = "markdown"
	}
	for _, symbol := range p.Meanings() {
		p.describe(&page, symbol, checked)
	}
	contents := markupContent{page.kind, strings.Join(page.paragraphs, "\n\n")}
	return &hoverResult{contents, p.location(p.locate(p.Span)).Range}, nil
}

func (p *pointed) describe(page *hoverPage, symbol *names.Symbol, checked *draft.Checked) {
	title, layer := cmp.Or(symbol.Title, symbol.Name), checked.Layers[symbol.Site]
	heading := string(symbol.Kind) + " " + title
	switch compiled := layer.Types[title]; {
	case symbol.Kind == names.Function:
		heading = cmp.Or(symbol.Detail, heading)
	case symbol.Kind == names.Rule:
		heading = symbol.Detail + " " + title
	case symbol.Detail != "":
		heading += ": " + symbol.Detail
	case compiled != nil && symbol.Title != "":
		heading += ": " + compiled.String()
	}
	page.code("", heading)
	page.prose(cmp.Or(p.descriptionOf(symbol, layer.Rules), p.commentOn(symbol)))
	if symbol.Kind == names.Local || symbol.Kind == names.Fixture {
		page.code("hcl", symbol.Source())
	}
	if symbol.Kind != names.Rule {
		return
	}
	if rule := ruleOf(symbol, layer.Rules); rule != nil && !checked.Faulty[rule.Span] {
		page.code("cel", rule.CEL())
	} else {
		page.prose("It has no CEL until the errors that touch it are mended.")
	}
}

// ruleOf returns nil if the symbol is no rule, or one that could not be parsed.
func ruleOf(symbol *names.Symbol, rules []*model.Rule) *model.Rule {
	if i := slices.IndexFunc(rules, func(rule *model.Rule) bool { return rule.Span == symbol.Header }); i >= 0 {
		return rules[i]
	}
	return nil
}

// descriptionOf prefers the compiler's, which may have been computed from locals.
func (p *pointed) descriptionOf(symbol *names.Symbol, rules []*model.Rule) string {
	if rule := ruleOf(symbol, rules); rule != nil {
		return rule.Description
	}
	return symbol.Description
}

var (
	commentLine     = regexp.MustCompile(`^\s*(?:#|//)\s*(.*)$`)
	trailingComment = regexp.MustCompile(`^(?:[^"#]|"(?:[^"\\]|\\.)*")*?(?:#|//)\s*(.*)$`)
)

// commentOn returns the comment after a declaration, or else above it. An attribute, a field or a
// local has no other way to a description.
func (v *view) commentOn(symbol *names.Symbol) string {
	places := v.places(symbol.Declarations())
	if len(places) == 0 || symbol.Kind == names.Member || symbol.Kind == names.Variable {
		return ""
	}
	r := v.ruler(places[0].File)
	lineAt := func(number int) string {
		start, end := r.line(number)
		return r.text[start:end]
	}
	number := int(r.position(places[0].Start).Line)
	if found := trailingComment.FindStringSubmatch(lineAt(number)); found != nil {
		return found[1]
	}
	var above []string
	for ; number > 0 && commentLine.MatchString(lineAt(number-1)); number-- {
		above = append(above, commentLine.FindStringSubmatch(lineAt(number - 1))[1])
	}
	slices.Reverse(above)
	return strings.Join(above, " ")
}

// hoverPage keeps an author's text from being read as Markdown, in which it could load an image or hide a link.
type hoverPage struct {
	kind       string
	paragraphs []string
}

var punctuation = regexp.MustCompile("[\\\\`*_\\[\\]<>#|~&]")

func (p *hoverPage) prose(s string) {
	s = text.Safe(strings.Join(strings.Fields(s), " "))
	if p.kind == "markdown" {
		s = punctuation.ReplaceAllString(s, `\$0`)
	}
	if s != "" {
		p.paragraphs = append(p.paragraphs, s)
	}
}

func (p *hoverPage) code(language, s string) {
	s = text.Shorten(s, longestCode)
	if p.kind == "markdown" {
		fence := "```"
		for strings.Contains(s, fence) {
			fence += "`"
		}
		s = fence + language + "\n" + s + "\n" + fence
	}
	p.paragraphs = append(p.paragraphs, s)
}
