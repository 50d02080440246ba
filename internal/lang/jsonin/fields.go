package jsonin

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
)

// faults keeps the first fault of each kind in one object.
type faults struct {
	// malformed is a field that has no place, or no meaning.
	malformed error
	// wrongType is a known field whose value is of another type.
	wrongType error
}

// fields reads the entries of one JSON object.
type fields struct {
	*faults
	path    string
	entries map[string]any
}

func readFields(object map[string]any, known ...string) fields {
	f := fields{faults: &faults{}, entries: object}
	f.refuseOthers(known)
	return f
}

// refuseOthers catches a misspelt field, which would silently change the request.
func (f fields) refuseOthers(known []string) {
	isKnown := func(name string) bool {
		return slices.Contains(known, name) || name == "organization" && slices.Contains(known, "organisation")
	}
	for name := range f.entries {
		if !isKnown(name) && f.malformed == nil {
			first := slices.Min(slices.DeleteFunc(slices.Collect(maps.Keys(f.entries)), isKnown))
			f.malformed = fmt.Errorf("unknown field %s; %s", text.Quote(f.path+first), text.Suggest(first, known))
		}
	}
}

func get[T any](f fields, name, typeName string) T {
	value, ok := f.entries[name].(T)
	if !ok && f.entries[name] != nil && f.wrongType == nil {
		f.wrongType = fmt.Errorf("%s%s must be %s", f.path, name, typeName)
	}
	return value
}

func (f fields) text(name string) string           { return get[string](f, name, "a string") }
func (f fields) object(name string) map[string]any { return get[map[string]any](f, name, "an object") }

func (f fields) nested(name string, known ...string) fields {
	inner := fields{f.faults, f.path + name + ".", f.object(name)}
	inner.refuseOthers(known)
	return inner
}

func (f fields) texts(name string) (list []string) {
	for _, item := range get[[]any](f, name, "a list of strings") {
		s, ok := item.(string)
		if !ok && f.wrongType == nil {
			f.wrongType = fmt.Errorf("%s%s must be a list of strings", f.path, name)
		}
		list = append(list, s)
	}
	return list
}

func (f fields) organisation() string {
	british, american := f.text("organisation"), f.text("organization")
	if british == "" {
		return american
	}
	if american != "" && text.NFC(american) != text.NFC(british) && f.malformed == nil {
		f.malformed = fmt.Errorf("%sorganisation and %[1]sorganization differ; give one", f.path)
	}
	return british
}

func (f fields) instant(name string) time.Time {
	if f.entries[name] == nil {
		return time.Time{}
	}
	s, isText := f.entries[name].(string)
	t, err := text.ParseTime(s)
	if !isText {
		err = errors.New("it must be an RFC 3339 time, as a string")
	} else if err == nil && t.IsZero() {
		err = errors.New("the year 1's first instant stands for no time, and cannot be used")
	}
	if err != nil && f.malformed == nil {
		f.malformed = fmt.Errorf("%s%s: %w", f.path, name, err)
	}
	return t
}
