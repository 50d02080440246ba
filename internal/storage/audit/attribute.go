package audit

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Attribute asks for a value in a record's request.
type Attribute struct {
	// Path is as a rule writes it, such as "resource.ward".
	Path string
	// Value is text, a number, true or false. A list matches if one of its items does.
	Value string
}

// ParseAttribute reads PATH=VALUE.
func ParseAttribute(written string) (Attribute, error) {
	path, value, hasValue := strings.Cut(written, "=")
	if !hasValue || !IsAttributePath(path) {
		return Attribute{}, fmt.Errorf("%s is not resource.NAME=VALUE, subject.NAME=VALUE or context.NAME=VALUE", text.Quote(written))
	}
	return Attribute{path, value}, nil
}

// IsAttributePath reports whether a path has the form that [Record.Attribute] takes.
func IsAttributePath(path string) bool {
	owner, name, _ := strings.Cut(path, ".")
	return name != "" && name == strings.TrimSpace(name) && slices.Contains([]string{"resource", "subject", "context"}, owner)
}

// Attribute returns the value at a path in the record's request, or nil.
func (r *Record) Attribute(path string) any {
	q := r.Request
	if q == nil {
		return nil
	}
	switch path {
	case "subject.id":
		return q.Subject.ID
	case "subject.organisation":
		return q.Subject.Organisation
	case "subject.roles":
		return q.Subject.Roles
	case "resource.type":
		return q.Resource.Type
	case "resource.id":
		return q.Resource.ID
	}
	switch owner, name, _ := strings.Cut(path, "."); owner {
	case "subject":
		return valueAt(q.Subject.Attributes, name)
	case "resource":
		return valueAt(q.Resource.Attributes, name)
	case "context":
		return valueAt(q.Context, name)
	}
	return nil
}

// valueAt follows the dots of a name into objects.
func valueAt(object map[string]any, name string) any {
	if value, ok := object[name]; ok {
		return value
	}
	first, rest, _ := strings.Cut(name, ".")
	if inner, ok := object[first].(map[string]any); ok {
		return valueAt(inner, rest)
	}
	return nil
}

func (a Attribute) equals(value any) bool {
	switch value := value.(type) {
	case string:
		return text.NFC(value) == text.NFC(a.Value)
	case bool:
		return strconv.FormatBool(value) == a.Value
	case float64:
		wanted, err := strconv.ParseFloat(a.Value, 64)
		return err == nil && wanted == value
	case []string:
		return slices.ContainsFunc(value, func(item string) bool { return a.equals(item) })
	case []any:
		return slices.ContainsFunc(value, a.equals)
	}
	return false
}
