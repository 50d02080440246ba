// Package unlogged takes the attributes and fields that a policy's settings name as unlogged out of
// what is kept: a request, and whatever a decision repeats of it. It changes none of its arguments.
package unlogged

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/govalue"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

const (
	// mark stands for a parameter that is left out.
	mark = "(unlogged)"
	// faultSuffix follows the name in an error that might have quoted its value.
	faultSuffix = " is unlogged, so the fault that involves it is not recorded"
)

// Paths name attributes and fields, as [model.Settings] does.
type Paths [][]string

// Of returns what any of the policies keeps out of the log.
func Of(policies ...*model.Policy) (paths Paths) {
	for _, policy := range policies {
		paths = append(paths, policy.Settings.Unlogged...)
	}
	return paths
}

// ReadBy returns the first that an expression reads, or nil.
func (paths Paths) ReadBy(n *expr.Node) []string {
	if i := slices.IndexFunc(paths, n.Reads); i >= 0 {
		return paths[i]
	}
	return nil
}

// Attributes leaves them out of the attributes of a root: "subject", "resource" or "context".
func (paths Paths) Attributes(root string, declared model.Attributes, given access.Attributes) access.Attributes {
	for _, path := range paths {
		if path[0] == root && len(given) > 0 && declared.Shape.FieldAt(path[1:]) != nil {
			given = without(path[1:], declared.Shape, map[string]any(given)).(map[string]any)
		}
	}
	return given
}

// without copies a value of a type that has the named field.
func without(names []string, t *expr.Type, value any) any {
	switch given := govalue.Plain(value).(type) {
	case nil:
		return nil
	case []any:
		if t.Kind != expr.KindList {
			return []any{}
		}
		items := make([]any, len(given))
		for i, item := range given {
			items[i] = without(names, t.Item, item)
		}
		return items
	case map[string]any:
		if t.Kind == expr.KindList {
			return map[string]any{}
		}
		entries := maps.Clone(given)
		for key, entry := range given {
			switch {
			case t.Kind == expr.KindMap:
				entries[key] = without(names, t.Item, entry)
			case text.NFC(key) != names[0]:
			case len(names) == 1:
				delete(entries, key)
			default:
				entries[key] = without(names[1:], t.Object.Field(key).Type, entry)
			}
		}
		return entries
	// A value of the wrong type may hold the field all the same, as an object that was sent as
	// text does. An empty one of that type takes its place, and is faulty in the same way.
	case string:
		return ""
	case bool:
		return false
	}
	return 0.0
}

// Decision leaves them out of the error and the obligations of a decision that a policy has made.
func (paths Paths) Decision(policy *model.Policy, request *access.Request, decision access.Decision) access.Decision {
	if len(paths) == 0 {
		return decision
	}
	if decision.Error != "" {
		if path := paths.behind(decision.Error, policy, request); path != nil {
			decision.Error = strings.Join(path, ".") + faultSuffix
		}
	}
	decision.Obligations = slices.Clone(decision.Obligations)
	for i, obligation := range decision.Obligations {
		if rule := model.FindRule(policy, obligation.Rule); rule != nil && rule.Parameters != nil {
			decision.Obligations[i].Parameters = paths.parameters(rule.Parameters.Source(), obligation.Parameters)
		}
	}
	return decision
}

// behind returns one whose value an error may quote, or nil.
func (paths Paths) behind(fault string, policy *model.Policy, request *access.Request) []string {
	if strings.HasPrefix(fault, model.LevelError) {
		return paths.ReadBy(policy.Resources[text.NFC(request.Resource.Type)].Operations[text.NFC(request.Operation)].Level.Source())
	}
	for _, path := range paths {
		if strings.Contains(fault, path[0]) && mention(path).MatchString(fault) {
			return path
		}
	}
	return nil
}

// mention matches a path as an error writes it, with any indexes and keys between its names.
func mention(path []string) *regexp.Regexp {
	const indexes = `(\[(\d+|"([^"\\]|\\.)*")\])*`
	pattern := path[0]
	for _, name := range path[1:] {
		pattern += indexes + `(\.` + regexp.QuoteMeta(name) + `|\[` + regexp.QuoteMeta(text.Quote(name)) + `\])`
	}
	return regexp.MustCompile(pattern + `(\W|$)`)
}

// parameters marks each one that reads any of the paths, or all as one if they are not written out by name.
func (paths Paths) parameters(source *expr.Node, given access.Parameters) access.Parameters {
	if paths.ReadBy(source) == nil {
		return given
	}
	values := map[string]any{mark: mark}
	if source.Op == expr.OpMap {
		values = given.Map()
		for entry := range slices.Chunk(source.Args, 2) {
			if name, _ := entry[0].Text(); paths.ReadBy(entry[1]) != nil {
				values[name] = mark
			}
		}
	}
	kept, _ := access.NewParameters(values) // They are JSON's values.
	return kept
}

// HidesFault reports whether a recorded decision lacks its error.
func HidesFault(decision access.Decision) bool { return strings.HasSuffix(decision.Error, faultSuffix) }

// HidesParameters reports whether a recorded decision lacks some parameter of an obligation.
func HidesParameters(decision access.Decision) bool {
	return slices.ContainsFunc(decision.Obligations, func(o access.Obligation) bool { return strings.Contains(o.Parameters.String(), `:"`+mark+`"`) })
}
