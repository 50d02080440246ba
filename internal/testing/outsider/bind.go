package outsider

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// facts are a request as the site reads it, named as stockcel wants them.
type facts map[string]any

var nfc = norm.NFC.String

// listed returns the subject's entry in the directory, or nil.
func (p *Policy) listed(s subject) *user {
	if s.Organisation != "" && nfc(s.Organisation) != p.Site {
		return nil
	}
	return p.Directory[nfc(s.ID)]
}

// bind returns nil for an invalid request.
func (p *Policy) bind(r Request) facts {
	of, operation := p.Resources[nfc(r.Resource.Type)], nfc(r.Operation)
	if of == nil || of.Operations[operation] == nil || r.Resource.ID == "" || r.PolicySet != "" && !slices.Contains(p.PolicySets, nfc(r.PolicySet)) {
		return nil
	}
	f := facts{"site.id": p.Site, "now": r.Time, "operation": operation, "resource.type": nfc(r.Resource.Type), "resource.id": nfc(r.Resource.ID)}
	for name, parents := range p.Hierarchies {
		f["hierarchy."+name] = parents
	}
	if !p.bindSubject(f, r.Subject) || !p.bindAttributes(f, "resource", of.Attributes, r.Resource.Attributes) || !p.bindAttributes(f, "context", p.Context, r.Context) {
		return nil
	}
	f["context.justification"] = strings.TrimSpace(f["context.justification"].(string))
	if levelOf := of.Operations[operation].Level; levelOf != nil {
		level, known := levelOf(f).(float64)
		if !known || level < 0 || level > 7 || level != math.Trunc(level) {
			return nil
		}
		f["level"] = level
	}
	return f
}

func (p *Policy) bindSubject(f facts, s subject) bool {
	organisation, roles, attributes := nfc(s.Organisation), s.Roles, map[string]any{}
	for name, value := range s.Attributes {
		attributes[nfc(name)] = value
	}
	mustBeListed := p.Settings.UnlistedPeople == "refuse" && (organisation == "" || organisation == p.Site) && !strings.HasPrefix(s.ID, "spiffe://")
	entry := p.listed(s)
	if s.ID == "" || entry == nil && mustBeListed || entry != nil && entry.Refused {
		return false
	}
	if entry != nil {
		organisation, roles = p.Site, entry.Roles
		maps.Copy(attributes, entry.Attributes)
	}
	held := map[string]bool{}
	for due := slices.Clone(roles); len(due) > 0; due = due[1:] {
		name := nfc(due[0])
		if role := p.Roles[name]; role != nil && !held[name] && (!role.Local || organisation == p.Site) {
			held[name] = true
			due = append(due, role.Inherits...)
		}
	}
	f["subject.id"], f["subject.organisation"], f["subject.roles"] = nfc(s.ID), organisation, slices.Sorted(maps.Keys(held))
	return p.bindAttributes(f, "subject", p.Subject, attributes)
}

func (p *Policy) bindAttributes(f facts, root string, declared map[string]*field, given map[string]any) bool {
	values, valid := p.object(declared, given)
	for name, value := range values {
		f[root+"."+name] = value
	}
	return valid
}

// object returns the fields that are present, with the defaults filled in.
func (p *Policy) object(declared map[string]*field, given map[string]any) (values map[string]any, valid bool) {
	values = map[string]any{}
	for name, value := range given {
		if of := declared[nfc(name)]; of != nil && value != nil {
			values[nfc(name)] = value
		} else if value != nil && p.Settings.UndeclaredAttributes == "refuse" {
			return nil, false
		}
	}
	for name, of := range declared {
		value := values[name]
		if value == nil {
			value = of.Default
		}
		if value == nil && of.Optional {
			continue
		}
		if values[name], valid = p.value(of, value); !valid {
			return nil, false
		}
	}
	return values, true
}

// value turns JSON into what CEL takes.
func (p *Policy) value(of *field, given any) (_ any, valid bool) {
	switch v := given.(type) {
	case bool:
		return v, of.Type == "bool"
	case float64:
		return v, of.Type == "number" && math.Abs(v) < 1<<53
	case string:
		return fromText(of, nfc(v))
	case []any:
		items, valid := make([]any, len(v)), of.Type == "list"
		for i := 0; valid && i < len(v); i++ {
			items[i], valid = p.value(of.Items, v[i])
		}
		return items, valid
	case map[string]any:
		if of.Type == "object" {
			return p.object(of.Fields, v)
		}
		entries, valid := map[string]any{}, of.Type == "map"
		for key, value := range v {
			if valid && value != nil {
				entries[nfc(key)], valid = p.value(of.Items, value)
			}
		}
		return entries, valid
	}
	return nil, false
}

var leadingDays = regexp.MustCompile(`^([-+]?)([0-9.]+)d`)

func fromText(of *field, s string) (_ any, valid bool) {
	switch of.Type {
	case "timestamp":
		instant, err := time.Parse(time.RFC3339, s)
		return instant.UTC(), err == nil
	case "date":
		_, err := time.Parse(time.DateOnly, s)
		return s, err == nil
	case "duration":
		if parts := leadingDays.FindStringSubmatch(s); parts != nil {
			days, _ := strconv.ParseFloat(parts[2], 64)
			s = parts[1] + strconv.FormatFloat(24*days, 'f', -1, 64) + "h" + s[len(parts[0]):]
		}
		length, err := time.ParseDuration(s)
		return length, err == nil
	}
	return s, of.Type == "string" && (of.Enum == nil || slices.Contains(of.Enum, s))
}
