package replay

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/spec/access"
)

// gap is an attribute or a field that a policy would read from a request, and that its record cannot hold.
type gap struct {
	// path is the root and then the names: "resource", "patient", "name".
	path []string
	// mayBeFaulty is set if the policy may find the request invalid for it.
	mayBeFaulty bool
}

func (g gap) name() string { return strings.Join(g.path, ".") }

// gapsIn returns what a policy declares, and the recording one did not, or did not log.
func gapsIn(past Past, policy *model.Policy) (gaps []gap) {
	recording, request := past.Policy.Compiled(), past.Request
	if policy == recording && len(recording.Settings.Unlogged) == 0 {
		return nil
	}
	for _, root := range []string{"subject", "context", "resource"} {
		gaps = appendUndeclared(gaps, []string{root}, shapeOf(policy, root, request), shapeOf(recording, root, request))
	}
	if len(recording.Settings.Unlogged) == 0 {
		// No field was lost from an object that was never sent, such as an item of an empty list.
		gaps = slices.DeleteFunc(gaps, func(g gap) bool { return len(g.path) > 2 && !holdsOwnerOf(g, policy, request) })
	}
	for _, path := range recording.Settings.Unlogged {
		field, recorded := shapeOf(policy, path[0], request).FieldAt(path[1:]), shapeOf(recording, path[0], request).FieldAt(path[1:])
		if field == nil || recorded == nil {
			continue
		}
		// A request that was valid had the value in the recording policy's terms, or else the directory did.
		wasRequired := !recorded.Optional && !directoryGives(recording, path, request)
		fits := field.Type.Signature() == recorded.Type.Signature() && (field.Optional || wasRequired)
		gaps = append(gaps, gap{path, !fits || past.Decision.Reason == access.ReasonInvalidRequest && !field.Optional})
	}
	return slices.DeleteFunc(gaps, func(g gap) bool { return directoryGives(policy, g.path, request) })
}

// holdsOwnerOf reports whether a request has an object of the type that declares a gap's field.
func holdsOwnerOf(g gap, policy *model.Policy, request *access.Request) (found bool) {
	given := map[string]access.Attributes{"subject": request.Subject.Attributes, "context": request.Context, "resource": request.Resource.Attributes}
	shape := shapeOf(policy, g.path[0], request)
	owner := shape.FieldAt(g.path[1 : len(g.path)-1]).Type.Innermost().Object
	shape.Edit(map[string]any(given[g.path[0]]), func(_ expr.Path, object *expr.Object, _ map[string]any) map[string]any {
		found = found || object == owner
		return nil
	})
	return found
}

// shapeOf is nil for a resource of an undeclared type.
func shapeOf(policy *model.Policy, root string, request *access.Request) *expr.Type {
	switch resource := policy.Resources[request.Resource.Type]; {
	case root == "subject":
		return policy.Subject.Shape
	case root == "context":
		return policy.Context.Shape
	case resource != nil:
		return resource.Attributes.Shape
	}
	return nil
}

func appendUndeclared(gaps []gap, at []string, declared, recorded *expr.Type) []gap {
	if isReshaped(declared, recorded) {
		return append(gaps, gap{at, true})
	}
	// Where no object was declared, a record holds the whole value.
	if declared == nil || !declared.HoldsObject() || recorded != nil && (!recorded.HoldsObject() || declared.Innermost().Signature() == recorded.Innermost().Signature()) {
		return gaps
	}
	for _, field := range declared.Innermost().Object.Fields {
		path := append(slices.Clip(at), field.Name)
		if known := recorded.FieldAt([]string{field.Name}); known != nil {
			gaps = appendUndeclared(gaps, path, field.Type, known.Type)
		} else {
			gaps = append(gaps, gap{path, !field.Optional})
		}
	}
	return gaps
}

// isReshaped holds for a map that was recorded as an object, and so has lost its other keys, and
// for an object that was recorded as a map of objects, which have lost their other fields.
func isReshaped(declared, recorded *expr.Type) bool {
	for declared != nil && recorded != nil && recorded.HoldsObject() {
		if declared.Kind != recorded.Kind {
			kinds := []expr.Kind{declared.Kind, recorded.Kind}
			return slices.Contains(kinds, expr.KindMap) && slices.Contains(kinds, expr.KindObject)
		}
		declared, recorded = declared.Item, recorded.Item
	}
	return false
}

func directoryGives(policy *model.Policy, path []string, request *access.Request) bool {
	if organisation := request.Subject.Organisation; path[0] != "subject" || organisation != "" && organisation != policy.Site {
		return false
	}
	user, attribute := policy.Users[request.Subject.ID], policy.Subject.ByName[path[1]]
	return user != nil && attribute != nil && user.Attributes[attribute.Slot] != nil
}

// undeclaredIn returns a name that the record gives as ignored, and that a policy refuses, or "".
func undeclaredIn(policy *model.Policy, past Past) string {
	if !policy.Settings.RefuseUndeclared || past.Ignored == nil {
		return ""
	}
	for _, name := range past.Ignored.Names {
		// A name that was cut short, or is written in brackets, cannot be looked up.
		if strings.ContainsAny(name, "[…") {
			continue
		}
		root, rest, _ := strings.Cut(name, ".")
		if shape := shapeOf(policy, root, past.Request); shape != nil && refuses(shape, rest) {
			return name
		}
	}
	return ""
}

// refuses reports whether a dotted path leads to an object that lacks its next name. A name may hold a dot itself.
func refuses(t *expr.Type, dotted string) bool {
	if !t.HoldsObject() || t.Innermost().Object.Field(dotted) != nil {
		return false
	}
	for _, field := range t.Innermost().Object.Fields {
		if rest, ok := strings.CutPrefix(dotted, field.Name+"."); ok {
			return refuses(field.Type, rest)
		}
	}
	return true
}
