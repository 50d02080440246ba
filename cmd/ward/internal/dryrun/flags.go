package dryrun

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Flags is one request as the command line gives it.
type Flags struct {
	Subject, Organisation string
	Roles                 []string
	// Resources are written TYPE/ID. Only a function role takes more than one.
	Resources                          []string
	Operation, FunctionRole, PolicySet string
	// Attributes are written ROOT.NAME=VALUE. A root may also be a resource's TYPE/ID.
	Attributes []string
}

// Case builds the request. Each value is read by its declared type, so that 007
// stays a string where a string is declared.
func (f Flags) Case(policy *model.Policy) (jsonin.Case, error) {
	if err := f.check(); err != nil {
		return jsonin.Case{}, err
	}
	request := access.RoleRequest{
		Subject:      access.Subject{ID: f.Subject, Organisation: f.Organisation, Roles: f.Roles, Attributes: access.Attributes{}},
		FunctionRole: f.FunctionRole, Context: access.Attributes{}, PolicySet: f.PolicySet,
	}
	roots := map[string][]holder{"subject": {{request.Subject.Attributes, policy.Subject}}, "context": {{request.Context, policy.Context}}}
	for _, name := range f.Resources {
		resourceType, id, _ := strings.Cut(name, "/")
		resource := holder{given: access.Attributes{}}
		if declared := policy.Resources[text.NFC(resourceType)]; declared != nil {
			resource.declared = declared.Attributes
		}
		request.Resources = append(request.Resources, access.Resource{Type: resourceType, ID: id, Attributes: resource.given})
		for _, root := range []string{"resource", text.NFC(name)} {
			roots[root] = append(roots[root], resource)
		}
	}
	for _, assignment := range f.Attributes {
		if err := assign(roots, assignment); err != nil {
			return jsonin.Case{}, err
		}
	}
	if f.FunctionRole != "" {
		return jsonin.Case{Role: &request}, nil
	}
	return jsonin.Case{Request: request.Access(request.Resources[0], f.Operation)}, nil
}

func (f Flags) check() error {
	lacksID := func(resource string) bool { return !strings.Contains(resource, "/") }
	lacking := f.Subject == "" || len(f.Resources) == 0 || slices.ContainsFunc(f.Resources, lacksID)
	switch {
	case f.FunctionRole != "" && f.Operation != "":
		return errors.New("give either --operation or --function-role, which names its own operations")
	case f.FunctionRole != "" && lacking:
		return errors.New("--function-role needs --subject ID, and --resource TYPE/ID for each resource")
	case f.FunctionRole == "" && (lacking || f.Operation == ""):
		return errors.New("a request given by flags needs --subject ID, --operation NAME and --resource TYPE/ID")
	case f.FunctionRole == "" && len(f.Resources) > 1:
		return errors.New("--resource is given more than once, which only --function-role allows")
	}
	return nil
}

// holder is the subject, the context or a resource.
type holder struct {
	given    access.Attributes
	declared model.Attributes
}

// assign sets an attribute of each of its root's holders that declares it. If none
// does it is set on them all, to be warned about.
func assign(roots map[string][]holder, assignment string) error {
	path, value, hasValue := strings.Cut(assignment, "=")
	path = text.NFC(path)
	root, name, _ := strings.Cut(path, ".")
	if dot := strings.LastIndex(path, "."); roots[root] == nil && dot >= 0 { // An id may have dots.
		root, name = path[:dot], path[dot+1:]
	}
	if !hasValue || roots[root] == nil || name == "" {
		return fmt.Errorf("--attr %s: write subject.NAME=VALUE, resource.NAME=VALUE or context.NAME=VALUE, or TYPE/ID.NAME=VALUE for one --resource", text.Quote(assignment))
	}
	isDeclared := slices.ContainsFunc(roots[root], func(h holder) bool { return h.declared.ByName[name] != nil })
	for _, h := range roots[root] {
		if _, repeated := h.given[name]; repeated {
			return fmt.Errorf("--attr %s is given twice", text.Safe(path))
		}
		if attribute := h.declared.ByName[name]; attribute != nil {
			h.given[name] = jsonin.ReadAs(value, attribute.Type)
		} else if !isDeclared {
			h.given[name] = value
		}
	}
	return nil
}
