package lsp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
	"github.com/wardpolicy/ward/internal/support/text"
)

// renaming is a name with all that must change with it.
type renaming struct {
	*pointed
	// symbols leaves the keys out.
	symbols  []*names.Symbol
	mentions []*names.Mention
}

// fixedKinds says why the names of some kinds are not the policy's to change.
var fixedKinds = map[names.Kind]string{
	names.Builtin:         "it is a part of the language",
	names.Function:        "it is a part of the language",
	names.Site:            "a site is named by its folder and its certificates",
	names.User:            "a user's id comes from outside the policy",
	names.HierarchyMember: "a hierarchy's members are compared with plain strings from requests",
	names.Action:          "the services that enforce an obligation know it by its action",
}

// identifierKinds are those whose names are written after a dot, or alone.
var identifierKinds = []names.Kind{names.Attribute, names.Field, names.Local, names.Type, names.Hierarchy, names.Fixture, names.Variable}

// renamingAt returns an error if the name at a position cannot be given any other.
func (s *server) renamingAt(params positionParams) (*renaming, error) {
	s.refresh()
	p := s.pointedAt(params, true)
	if p == nil {
		return nil, errors.New("there is no declared name here to rename")
	}
	r := &renaming{pointed: p}
	r.symbols, r.mentions = p.Group()
	r.symbols = slices.DeleteFunc(r.symbols, func(s *names.Symbol) bool { return s.Kind == names.Key })
	if err := r.obstacle(); err != nil {
		return nil, fmt.Errorf("%s cannot be renamed: %w", text.Quote(p.Name), err)
	}
	return r, nil
}

func (r *renaming) obstacle() error {
	const spelt = "the condition at %s reads it as text, or compares it with a plain string"
	if len(r.symbols) == 0 {
		return errors.New("it is only the key of an object, which nothing declares")
	}
	for _, symbol := range r.symbols {
		if why := fixedKinds[symbol.Kind]; why != "" {
			return errors.New(why)
		}
		if symbol.Spelt.File != nil {
			return fmt.Errorf(spelt, symbol.Spelt)
		}
	}
	for _, m := range r.mentions {
		if m.Spelt.File != nil {
			return fmt.Errorf(spelt, m.Spelt)
		}
		if m.Form == names.Indirect {
			return fmt.Errorf("at %s it is not written as a plain string", m.Span)
		}
	}
	if r.is(names.Rule, names.Set, names.Type, names.Fixture, names.FunctionRole) {
		return nil // Raw CEL has no way to these.
	}
	word := regexp.MustCompile(`(^|[^\pL\pN_])` + regexp.QuoteMeta(r.Name) + `($|[^\pL\pN_])`)
	for _, raw := range r.index.RawCEL {
		mayReach := !r.is(names.Variable) || raw.Span.File == r.Span.File
		if mayReach && word.MatchString(raw.Name) {
			return fmt.Errorf("it stands inside cel() at %s, which is not rewritten", raw.Span)
		}
	}
	return nil
}

func (r *renaming) is(kinds ...names.Kind) bool {
	return slices.ContainsFunc(r.symbols, func(s *names.Symbol) bool { return slices.Contains(kinds, s.Kind) })
}

func (s *server) prepareRename(_ context.Context, params positionParams) (*renameTarget, error) {
	r, err := s.renamingAt(params)
	if err != nil {
		return nil, err
	}
	return &renameTarget{r.location(r.locate(r.Span)).Range, r.Name}, nil
}

// rename gives all of the edits or none. It makes them on a copy first, and compares that with the folder.
func (s *server) rename(ctx context.Context, params renameParams) (*workspaceEdit, error) {
	r, err := s.renamingAt(params.positionParams)
	if err != nil {
		return nil, err
	}
	edit, name := &workspaceEdit{map[string][]textEdit{}}, text.NFC(params.NewName)
	if name == r.Name {
		return edit, nil
	}
	replacements := r.replacements(name)
	err = r.checkName(name)
	if err == nil {
		err = r.try(ctx, replacements)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be renamed to %s: %w", text.Quote(r.Name), text.Quote(name), err)
	}
	for _, change := range replacements {
		at := r.location(change.Place)
		edit.Changes[at.URI] = append(edit.Changes[at.URI], textEdit{at.Range, change.text})
	}
	return edit, nil
}

// checkName finds the faults that can be named plainly. The compiler finds any other.
func (r *renaming) checkName(name string) error {
	switch {
	case strings.TrimSpace(name) == "":
		return errors.New("a name cannot be empty")
	case name != strings.TrimSpace(name) || name != text.Safe(name):
		return errors.New("a name cannot hold control characters, or start or end with a space")
	case r.is(identifierKinds...) && !hclsyntax.ValidIdentifier(name):
		return errors.New(`the name must start with a letter or "_", and go on with those, digits or "-"`)
	}
	for _, symbol := range r.symbols {
		if other := symbol.Peer(name); other != nil && len(other.Declarations()) > 0 {
			return fmt.Errorf("that %s is already declared at %s", other.Kind, other.Declarations()[0].Span)
		}
	}
	return nil
}

// replacement is a new text for a place.
type replacement struct {
	draft.Place
	text string
}

// replacements are in the order of their places.
func (r *renaming) replacements(name string) (all []replacement) {
	texts := map[draft.Place]string{}
	for _, m := range r.mentions {
		written := name
		switch {
		case m.Form == names.Quoted:
			written = escape(name)
		case m.Form == names.Bare && (!hclsyntax.ValidIdentifier(name) || name == "for"):
			written = `"` + escape(name) + `"`
		}
		texts[r.locate(m.Span)] = written
	}
	for _, at := range slices.SortedFunc(maps.Keys(texts), draft.Place.Compare) {
		all = append(all, replacement{at, texts[at]})
	}
	return all
}
