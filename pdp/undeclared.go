package pdp

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// editAttributes shows an editor the attributes of a request that is bound, and each object
// in them. Root is "subject", "resource" or "context".
func (e *evaluation) editAttributes(request *access.Request, editorFor func(root string) expr.Editor) {
	edit := func(root string, declared model.Attributes, given *access.Attributes) {
		if len(*given) == 0 {
			return
		}
		if edited, changed := declared.Shape.Edit(map[string]any(*given), editorFor(root)); changed {
			*given = edited.(map[string]any)
		}
	}
	edit("subject", e.policy.compiled.Subject, &request.Subject.Attributes)
	edit("resource", e.resource.Attributes, &request.Resource.Attributes)
	edit("context", e.policy.compiled.Context, &request.Context)
}

// describeName names an attribute, or a field of the object at a path.
func describeName(root string, at expr.Path, name string) string {
	if len(at) == 0 {
		return root + " attribute " + text.Quote(name)
	}
	return "field " + text.Quote(name) + " of " + root + at.String()
}

// undeclaredIn returns, in order, the names that an object gives a value and does not declare.
func undeclaredIn(declared *expr.Object, given map[string]any) (names []string) {
	for name, value := range given {
		if declared.Field(name) == nil && !expr.IsAbsent(value) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// firstUndeclared describes the first attribute or field that is not declared, or returns "".
func (e *evaluation) firstUndeclared(request *access.Request) (fault string) {
	e.editAttributes(request, func(root string) expr.Editor {
		return func(at expr.Path, declared *expr.Object, given map[string]any) map[string]any {
			if names := undeclaredIn(declared, given); len(names) > 0 && fault == "" {
				fault = describeName(root, at, names[0]) + model.UndeclaredError
				if hint := text.Suggest(names[0], declared.Names()); text.IsSuggestion(hint) {
					fault = text.WithHint(fault, hint)
				}
			}
			return nil
		}
	})
	return fault
}
