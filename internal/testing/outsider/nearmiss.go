package outsider

import (
	"maps"
	"slices"
	"strings"
)

var dashes = strings.NewReplacer("_", "", "-", "")

func isLike(given, declared string) bool {
	return strings.EqualFold(dashes.Replace(nfc(given)), dashes.Replace(declared))
}

// readings returns each way to give a valid request its declared spellings.
func (p *Policy) readings(r Request) (all []Request) {
	for _, s := range p.subjectReadings(r.Subject) {
		for _, s.Attributes = range objectReadings(p.Subject, r.Subject.Attributes) {
			for _, attributes := range objectReadings(p.Resources[nfc(r.Resource.Type)].Attributes, r.Resource.Attributes) {
				for _, context := range objectReadings(p.Context, r.Context) {
					reading := r
					reading.Subject, reading.Resource.Attributes, reading.Context = s, attributes, context
					all = append(all, reading)
				}
			}
		}
	}
	return all
}

func (p *Policy) subjectReadings(s subject) (all []subject) {
	if strings.EqualFold(nfc(s.Organisation), p.Site) {
		s.Organisation = p.Site
	}
	for name := range p.Roles {
		if slices.ContainsFunc(s.Roles, func(given string) bool { return p.Roles[nfc(given)] == nil && isLike(given, name) }) {
			s.Roles = append(slices.Clip(s.Roles), name)
		}
	}
	for id := range p.Directory {
		if p.Directory[nfc(s.ID)] == nil && strings.EqualFold(nfc(s.ID), id) {
			all = append(all, subject{id, s.Organisation, s.Roles, s.Attributes})
		}
	}
	if all == nil {
		return []subject{s}
	}
	return all
}

func objectReadings(declared map[string]*field, given map[string]any) []map[string]any {
	all := []map[string]any{{}}
	for name, of := range declared {
		var exact, near []any
		for key, value := range given {
			switch {
			case value == nil:
			case nfc(key) == name:
				exact = valueReadings(of, value)
			case declared[nfc(key)] == nil && isLike(key, name):
				near = append(near, valueReadings(of, value)...)
			}
		}
		if exact != nil {
			all = withEach(all, name, exact)
		} else if near != nil {
			all = withEach(all, name, near)
		}
	}
	return all
}

func withEach(objects []map[string]any, key string, values []any) (all []map[string]any) {
	for _, object := range objects {
		for _, value := range values {
			longer := maps.Clone(object)
			longer[key] = value
			all = append(all, longer)
		}
	}
	return all
}

func valueReadings(of *field, given any) (all []any) {
	items, isList := given.([]any)
	entries, isObject := given.(map[string]any)
	objects := []map[string]any{{}}
	switch {
	case isList && of.Type == "list":
		return listReadings(of.Items, items)
	case isObject && of.Type == "object":
		objects = objectReadings(of.Fields, entries)
	case isObject && of.Type == "map":
		for key, value := range entries {
			objects = withEach(objects, key, valueReadings(of.Items, value))
		}
	default:
		return []any{given}
	}
	for _, object := range objects {
		all = append(all, object)
	}
	return all
}

func listReadings(of *field, items []any) (all []any) {
	if len(items) == 0 {
		return []any{items}
	}
	for _, rest := range listReadings(of, items[1:]) {
		for _, first := range valueReadings(of, items[0]) {
			all = append(all, append([]any{first}, rest.([]any)...))
		}
	}
	return all
}
