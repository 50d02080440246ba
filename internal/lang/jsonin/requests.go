package jsonin

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/wardpolicy/ward/internal/support/quickjson"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Case is a request with what a file may add to it.
type Case struct {
	Request access.Request
	// Role is set, and Request is empty, if the case is about a function role.
	Role *access.RoleRequest
	Name string
	// Time is zero if the request gives none.
	Time time.Time
	Line int
	// Invalid names a field of the wrong type. The request must then be denied as
	// invalid, not decided: it lacks that field.
	Invalid string
}

// Requests yields a file's requests in order. It ends after the first error.
func Requests(name string, r io.Reader) iter.Seq2[Case, error] {
	return objects(name, r, Frame.Case)
}

func objects[T any](name string, r io.Reader, read func(Frame) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for frame, err := range Frames(name, r) {
			var value T
			if err == nil {
				value, err = read(frame)
			}
			if !yield(value, err) || err != nil {
				return
			}
		}
	}
}

// Case reads the frame as a request.
func (f Frame) Case() (c Case, err error) {
	c, ok := usualCase(f.text)
	if !ok || f.cutShort != nil {
		if c, err = decodeFrame(f, DecodeCase); err != nil {
			return Case{}, err
		}
	}
	c.Line = f.line
	return c, nil
}

// usualCase is a short way for a sound request that is not about a function role.
func usualCase(source string) (c Case, ok bool) {
	r := quickjson.NewReader(source)
	for f := (quickjson.Fields{}); r.Field(&f); {
		switch f.Name {
		case "name":
			c.Name = r.Text()
		case "time":
			var err error
			if c.Time, err = text.ParseTime(r.Text()); err != nil || c.Time.IsZero() {
				r.GiveUp()
			}
		default:
			r.RequestField(f.Name, &c.Request)
		}
	}
	return c, r.Done()
}

// DecodeCase reads a request from JSON values.
func DecodeCase(object map[string]any) (Case, error) {
	top := readFields(object, "subject", "resource", "operation", "function_role", "resources", "context", "policy_set", "name", "time")
	subject := top.nested("subject", SubjectFields...)
	request := access.Request{
		Subject: access.Subject{
			ID: subject.text("id"), Organisation: subject.organisation(), Roles: subject.texts("roles"), Attributes: subject.object("attributes"),
		},
		Resource:  readResource(top.nested("resource", ResourceFields...)),
		Operation: top.text("operation"), Context: top.object("context"), PolicySet: top.text("policy_set"),
	}
	c := Case{Name: top.text("name"), Time: top.instant("time")}
	switch {
	case object["function_role"] == nil && object["resources"] == nil:
		c.Request = request
	case object["resource"] != nil || object["operation"] != nil:
		return c, errors.New(`give either "resource" and "operation", or "function_role" and "resources"`)
	default:
		c.Role = &access.RoleRequest{
			Subject: request.Subject, FunctionRole: top.text("function_role"), Resources: readResources(top),
			Context: request.Context, PolicySet: request.PolicySet,
		}
	}
	if top.wrongType != nil {
		c.Invalid = top.wrongType.Error()
	}
	return c, top.malformed
}

// The fields of a request's parts.
var (
	SubjectFields  = []string{"id", "organisation", "roles", "attributes"}
	ResourceFields = []string{"type", "id", "attributes"}
)

func readResource(f fields) access.Resource {
	return access.Resource{Type: f.text("type"), ID: f.text("id"), Attributes: f.object("attributes")}
}

func readResources(top fields) (resources []access.Resource) {
	for i, item := range get[[]any](top, "resources", "a list of objects") {
		name := fmt.Sprintf("resources[%d]", i)
		holder := fields{faults: top.faults, entries: map[string]any{name: item}}
		resources = append(resources, readResource(holder.nested(name, ResourceFields...)))
	}
	return resources
}
