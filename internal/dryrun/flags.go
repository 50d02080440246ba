package dryrun

import (
	"errors"
	"fmt"
	"strings"

	"github.com/wardpolicy/ward/internal/expr"
	"github.com/wardpolicy/ward/internal/jsonin"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Flags is one request as the command line gives it.
type Flags struct {
	Subject, Organisation string
	Roles                 []string
	// Resource is TYPE/ID.
	Resource             string
	Operation, PolicySet string
	// Attributes are written ROOT.NAME=VALUE.
	Attributes []string
}

// Request builds the request. Each value is read by its declared type, so that
// 007 stays a string where a string is declared.
func (f Flags) Request(policy *model.Policy) (access.Request, error) {
	resourceType, id, hasID := strings.Cut(f.Resource, "/")
	if f.Subject == "" || f.Operation == "" || !hasID {
		return access.Request{}, errors.New("a request given by flags needs --subject ID, --operation NAME and --resource TYPE/ID")
	}
	request := access.Request{
		Subject:   access.Subject{ID: f.Subject, Organisation: f.Organisation, Roles: f.Roles, Attributes: access.Attributes{}},
		Resource:  access.Resource{Type: resourceType, ID: id, Attributes: access.Attributes{}},
		Operation: f.Operation, Context: access.Attributes{}, PolicySet: f.PolicySet,
	}
	given := map[string]access.Attributes{"subject": request.Subject.Attributes, "resource": request.Resource.Attributes, "context": request.Context}
	declared := map[string]model.Attributes{"subject": policy.Subject, "context": policy.Context}
	if resource := policy.Resources[text.NFC(resourceType)]; resource != nil {
		declared["resource"] = resource.Attributes
	}
	for _, assignment := range f.Attributes {
		path, value, hasValue := strings.Cut(assignment, "=")
		root, name, _ := strings.Cut(text.NFC(path), ".")
		if !hasValue || given[root] == nil || name == "" {
			return request, fmt.Errorf("--attr %s: write subject.NAME=VALUE, resource.NAME=VALUE or context.NAME=VALUE", text.Quote(assignment))
		}
		if _, repeated := given[root][name]; repeated {
			return request, fmt.Errorf("--attr %s is given twice", text.Safe(path))
		}
		valueType := expr.String
		if attribute := declared[root].ByName[name]; attribute != nil {
			valueType = attribute.Type
		}
		given[root][name] = readValue(value, valueType)
	}
	return request, nil
}

// readValue leaves text that is not of the type as it is, for the engine to refuse.
func readValue(s string, t *expr.Type) any {
	switch {
	case t.Kind == expr.KindString || t.Kind == expr.KindTimestamp:
		return s
	case t.Kind == expr.KindList && !strings.HasPrefix(strings.TrimSpace(s), "["):
		items := []any{}
		for item := range strings.SplitSeq(s, ",") {
			if item = strings.TrimSpace(item); item != "" {
				items = append(items, readValue(item, t.Item))
			}
		}
		return items
	}
	if value, err := jsonin.ParseValue(s); err == nil {
		return value
	}
	return s
}
