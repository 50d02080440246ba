package dryrun

import (
	"errors"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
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
	// Attributes are written ROOT.NAME=VALUE. A root may also be a resource's TYPE/ID, and a
	// name may go on to a field or a map's key.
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
	roots := map[string][]holder{"subject": {{request.Subject.Attributes, policy.Subject.Shape}}, "context": {{request.Context, policy.Context.Shape}}}
	for _, name := range f.Resources {
		resourceType, id, _ := strings.Cut(name, "/")
		resource := holder{access.Attributes{}, expr.ObjectOf(nil)}
		if declared := policy.Resources[text.NFC(resourceType)]; declared != nil {
			resource.declared = declared.Attributes.Shape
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
