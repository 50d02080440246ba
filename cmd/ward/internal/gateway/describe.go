package gateway

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
)

// inputs holds the text of each of a route's references, unless the request lacks it.
type inputs map[reference]string

// inputsOf refuses a request in which the backend could find other values than the policy is given.
func (r *route) inputsOf(asked *original) (inputs, error) {
	wildcards := r.values(asked.path)
	for name, given := range wildcards {
		// Some frameworks merge the path's parameters with the query's.
		if asked.query.contradicts(name, given) {
			return nil, fmt.Errorf("a query parameter could take the place of the wildcard %s", name)
		}
		var err error
		if wildcards[name], err = r.narrow(name, given); err != nil {
			return nil, err
		}
	}
	found := inputs{}
	for _, read := range r.reads {
		value, given, err := r.read(read, asked, wildcards)
		switch {
		case err != nil:
			return nil, err
		case read.ofResource && value == "":
			// Left out, an attribute would take its default, while the backend served every resource.
			return nil, fmt.Errorf("the request lacks %s, which describes the resource", read)
		case given && !utf8.ValidString(value):
			return nil, fmt.Errorf("%s is not UTF-8", read)
		case given:
			found[read] = value
		}
	}
	return found, nil
}

func (r *route) read(read reference, asked *original, wildcards map[string]string) (value string, given bool, err error) {
	switch read.root {
	case pathRoot:
		return wildcards[read.name], true, nil
	case headerRoot:
		return asked.headerValue(read.name)
	case clientRoot:
		value, given = asked.clientAddress()
		return value, given, nil
	}
	value, given, err = asked.query.value(read.name)
	if !given {
		return "", false, err
	}
	if read.ofResource {
		if err := checkParameter(value); err != nil {
			return "", false, fmt.Errorf("%s %w", read, err)
		}
	}
	value, err = r.narrow(read.name, value)
	return value, true, err
}

// checkParameter holds a query's value to the rules of a path, since a backend may well put it into one.
func checkParameter(value string) error {
	if value == "" {
		return nil
	}
	for segment := range strings.SplitSeq(value, "/") {
		if err := checkSegment(segment); err != nil {
			return err
		}
	}
	return nil
}

// narrow holds a wildcard or a parameter to its form in where. If the form has a group of the
// same name, it returns only that part.
func (r *route) narrow(name, value string) (string, error) {
	form := r.where[name]
	if form == nil {
		return value, nil
	}
	match := form.FindStringSubmatch(value)
	if match == nil {
		return "", fmt.Errorf("%s does not have the form that the route's where gives it", name)
	}
	return match[max(form.SubexpIndex(name), 0)], nil
}

// describe returns the access that a request stands for, without its subject.
func (t *table) describe(r *route, in inputs) (access.Request, error) {
	if t.policy == nil {
		return access.Request{}, unavailable("the PDP has not yet given the policy's declarations")
	}
	if t.misfits[r] {
		return access.Request{}, errMisfit
	}
	attributes, err := in.object(r.attributes, t.policy.Resources[r.resource.text].Attributes)
	if err != nil {
		return access.Request{}, err
	}
	context, err := in.object(r.context, t.policy.Context)
	id, _ := in.text(r.id)
	return access.Request{
		Resource:  access.Resource{Type: r.resource.text, ID: id, Attributes: attributes},
		Operation: r.operation.text, Context: context, PolicySet: r.policySet.text,
	}, err
}

// fill returns a value that has been checked against its type, or nil if the request lacks what it reads.
func (in inputs) fill(v *value, t *expr.Type) (any, error) {
	switch v.kind {
	case constantValue:
		return v.constant, nil
	case objectValue:
		return in.object(v, t)
	case listValue:
		items := []any{}
		for _, part := range v.parts {
			item, err := in.fill(part, t.Item)
			if item == nil || err != nil {
				return nil, err
			}
			items = append(items, item)
		}
		return items, nil
	}
	written, given := in.text(v)
	if !given {
		return nil, nil
	}
	// Only one spelling of a number will do, as backends differ over "010" and "1e1".
	number, err := strconv.ParseFloat(written, 64)
	switch {
	case t.Kind == expr.KindNumber && err == nil && wire.IsFinite(number) && strconv.FormatFloat(number, 'f', -1, 64) == written:
		return number, nil
	case t.Kind == expr.KindBool && (written == "true" || written == "false"):
		return written == "true", nil
	case t.Kind == expr.KindNumber || t.Kind == expr.KindBool:
		return nil, fmt.Errorf("%s is not a %s in its plainest spelling", v.reference, t.Kind)
	}
	return written, nil
}

// object is fill for an object or a map.
func (in inputs) object(v *value, t *expr.Type) (map[string]any, error) {
	fields := map[string]any{}
	for _, part := range v.parts {
		of := t.Item
		if t.Object != nil {
			of = t.Object.Field(part.key.text).Type
		}
		filled, err := in.fill(part, of)
		if err != nil {
			return nil, err
		}
		if filled != nil {
			fields[part.key.text] = filled
		}
	}
	return fields, nil
}

// text is fill for a string.
func (in inputs) text(v *value) (joined string, given bool) {
	switch v.kind {
	case constantValue:
		return v.constant.(string), true
	case referenceValue:
		joined, given = in[v.reference]
		return joined, given
	}
	for _, part := range v.parts {
		piece, given := in.text(part)
		if !given {
			return "", false
		}
		joined += piece
	}
	return joined, true
}
