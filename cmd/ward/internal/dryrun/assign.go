package dryrun

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/support/text"
)

// holder is the attributes of the subject, the context or a resource, or an object or a map in them.
type holder struct {
	given    map[string]any
	declared *expr.Type
}

// assign sets an attribute, or a part of one, in each of its root's holders that declares
// it. If none does it is set on them all, to be warned about.
func assign(roots map[string][]holder, assignment string) error {
	path, value, hasValue := strings.Cut(assignment, "=")
	path = text.NFC(path)
	root, rest := cutAfterLongest(path, func(name string) bool { return roots[name] != nil })
	if !hasValue || root == "" || rest == "" {
		return fmt.Errorf("--attr %s: write subject.NAME=VALUE, resource.NAME=VALUE or context.NAME=VALUE, or TYPE/ID.NAME=VALUE for one --resource", text.Quote(assignment))
	}
	declares := func(h holder) bool {
		_, of, _ := h.firstStep(rest)
		return of != nil
	}
	isDeclared := slices.ContainsFunc(roots[root], declares)
	for _, h := range roots[root] {
		if isDeclared && !declares(h) {
			continue
		}
		if err := h.set(rest, value); err != nil {
			return fmt.Errorf("--attr %s %w", text.Safe(path), err)
		}
	}
	return nil
}

// cutAfterLongest splits a dotted path after the longest start that is a name, since names
// and ids may have dots of their own. The name is "" if there is none.
func cutAfterLongest(path string, isName func(string) bool) (name, rest string) {
	for end := len(path); end > 0; end = strings.LastIndex(path[:end], ".") {
		if isName(path[:end]) {
			return path[:end], strings.TrimPrefix(path[end:], ".")
		}
	}
	return "", path
}

// firstStep returns the field or key with which a path starts, its type, and the rest of the
// path. A path that starts with no declared field is one name, of no type.
func (h holder) firstStep(path string) (name string, of *expr.Type, rest string) {
	if item := h.declared.Item; item != nil {
		if !hasEntries(item) {
			return path, item, ""
		}
		name, rest, _ = strings.Cut(path, ".")
		return name, item, rest
	}
	name, rest = cutAfterLongest(path, func(name string) bool { return h.declared.Object.Field(name) != nil })
	if name == "" {
		return path, nil, ""
	}
	return name, h.declared.Object.Field(name).Type, rest
}

func hasEntries(t *expr.Type) bool { return t.Kind == expr.KindObject || t.Kind == expr.KindMap }

// set returns an error that continues a sentence about the path.
func (h holder) set(path, value string) error {
	name, of, rest := h.firstStep(path)
	earlier, isGiven := h.given[name]
	if rest == "" {
		if isGiven {
			return errors.New("is given twice")
		}
		h.given[name] = value
		if of != nil {
			h.given[name] = jsonin.ReadAs(value, of)
		}
		return nil
	}
	if of.Kind == expr.KindList {
		return fmt.Errorf("goes into the list %s; give the whole list, as JSON", text.Quote(name))
	}
	if !hasEntries(of) {
		return fmt.Errorf("goes into %s, which is a %s and has no fields", text.Quote(name), of.Kind)
	}
	entries, isObject := earlier.(map[string]any)
	if isGiven && !isObject {
		return fmt.Errorf("goes into %s, which is already given as something other than a JSON object", text.Quote(name))
	}
	if !isGiven {
		entries = map[string]any{}
		h.given[name] = entries
	}
	return holder{entries, of}.set(rest, value)
}
