package compiler

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// undeclared reports a name that is not among the declared ones, unless it may
// be declared in something that has already been reported as faulty.
func (t *translator) undeclared(at diag.Span, name string, declared func() []string, format string, args ...any) {
	if t.maybeDeclared(name) {
		t.passedOver++
		return
	}
	hint := t.hint(name, declared)
	if site := t.siteDeclaring(name); site != "" {
		hint = fmt.Sprintf("site %s declares that name, but global files cannot refer to what a site declares", text.Quote(site))
	}
	t.errorf(at, format, args...).Hint = hint
}

// hint stops searching after many errors, so that their cost stays in step with the input.
func (c *compilation) hint(name string, declared func() []string) string {
	const most = 200
	c.suggestions++
	if c.suggestions > most {
		return ""
	}
	return hintFor(name, declared())
}

func hintFor(name string, declared []string) string {
	if isSubtraction(name, declared) {
		return fmt.Sprintf("HCL reads %s as one name; to subtract, put spaces around the minus sign", name)
	}
	return text.Suggest(name, declared)
}

func isSubtraction(name string, declared []string) bool {
	before, _, found := strings.Cut(name, "-")
	return found && slices.Contains(declared, before)
}

// siteDeclaring returns, in the global layer, a site that declares the name.
func (l *layer) siteDeclaring(name string) string {
	if l.global != nil {
		return ""
	}
	if l.siteNames == nil {
		l.siteNames = map[string]string{}
		for _, site := range slices.Backward(l.folder.SiteIDs()) {
			for _, file := range l.folder.Sites[site] {
				for _, block := range file.Blocks {
					for _, declared := range declaredNames(block) {
						l.siteNames[declared] = site
					}
				}
			}
		}
	}
	return l.siteNames[name]
}

func declaredNames(block *syntax.Block) (found []string) {
	switch attributes := block.Value("attributes"); {
	case block.Type == "role" || block.Type == "resource" || block.Type == "hierarchy":
		found = append(found, block.Label)
	case block.Type == "locals" || block.Type == "types":
		for _, attribute := range block.Attributes {
			found = append(found, attribute.Name)
		}
	case block.Label == "" && attributes != nil && attributes.Kind == syntax.Object:
		for attribute := range attributes.Entries() {
			found = append(found, attribute.Name)
		}
	}
	return found
}

func unreadWords(files []*syntax.File) func(name string) bool {
	split := func(s string) []string {
		return strings.FieldsFunc(s, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' })
	}
	words := map[string]bool{}
	for _, file := range files {
		if file.Broken && file.Source.Text == "" {
			return func(string) bool { return true }
		}
		for _, unread := range file.Unread {
			for _, word := range split(text.NFC(unread.Text())) {
				words[word] = true
			}
		}
	}
	return func(name string) bool {
		parts := split(name)
		return len(parts) > 0 && !slices.ContainsFunc(parts, func(word string) bool { return !words[word] })
	}
}
