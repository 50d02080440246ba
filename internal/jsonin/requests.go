package jsonin

import (
	"io"
	"iter"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// Case is a request with what a file may add to it.
type Case struct {
	Request access.Request
	Name    string
	// Time is zero if the request gives none.
	Time time.Time
	Line int
	// Invalid names a field of the wrong type. The request must then be denied as
	// invalid, not decided: it lacks that field.
	Invalid string
}

// Requests yields a file's requests in order. It ends after the first error.
func Requests(name string, r io.Reader) iter.Seq2[Case, error] {
	return objects(name, r, func(object map[string]any, line int) (Case, error) {
		c, err := DecodeCase(object)
		c.Line = line
		return c, err
	})
}

func objects[T any](name string, r io.Reader, decode func(object map[string]any, line int) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		s, err := newStream(name, r)
		for err == nil {
			var object map[string]any
			var line int
			if object, line, err = s.next(); err != nil {
				break
			}
			if value, fault := decode(object, line); fault != nil {
				err = &Error{name, line, fault}
			} else if !yield(value, nil) {
				return
			}
		}
		if err != io.EOF {
			yield(none, err)
		}
	}
}

// DecodeCase reads a request from JSON values.
func DecodeCase(object map[string]any) (Case, error) {
	top := readFields(object, "subject", "resource", "operation", "context", "policy_set", "name", "time")
	subject := top.nested("subject", "id", "organisation", "roles", "attributes")
	resource := top.nested("resource", "type", "id", "attributes")
	c := Case{
		Request: access.Request{
			Subject: access.Subject{
				ID: subject.text("id"), Organisation: subject.organisation(), Roles: subject.texts("roles"), Attributes: subject.object("attributes"),
			},
			Resource:  access.Resource{Type: resource.text("type"), ID: resource.text("id"), Attributes: resource.object("attributes")},
			Operation: top.text("operation"), Context: top.object("context"), PolicySet: top.text("policy_set"),
		},
		Name: top.text("name"), Time: top.instant("time"),
	}
	if top.wrongType != nil {
		c.Invalid = top.wrongType.Error()
	}
	return c, top.malformed
}
