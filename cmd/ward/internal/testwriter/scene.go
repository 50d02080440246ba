package testwriter

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// scene is what a test puts to the engine.
type scene struct {
	request access.Request
	// grants holds the one that decided, if one did.
	grants []access.Grant
}

// noun says what a value is, and names its stand-in.
type noun string

const (
	person   noun = "person"
	resource noun = "resource"
	grant    noun = "grant"
	reason   noun = "reason"
	// The rest are what attributes hold.
	word    noun = "text"
	number  noun = "number"
	instant noun = "time"
	day     noun = "date"
)

// longNumber is where a whole number starts to look like an id.
const longNumber = 1000

// swap is given each value that may identify someone, a string in NFC or a number, with
// its place. It returns what is to stand there.
type swap func(value any, is noun, place string) any

// original is a past decision, from which scenes are made.
type original struct {
	replay.Past
	policy *model.Policy
	// user is the subject's entry in the directory, if it was that user.
	user *model.User
	*vocabulary
}

func newOriginal(past replay.Past) *original {
	o := &original{Past: past, policy: past.Policy.Compiled()}
	if subject := past.Request.Subject; subject.Organisation == "" || subject.Organisation == o.policy.Site {
		o.user = o.policy.Users[subject.ID]
	}
	o.vocabulary = readVocabulary(o.policy, past.Request.Resource.Type)
	return o
}

// scene copies the request and its grant, with their values swapped.
func (o *original) scene(swap swap) (s scene) {
	str := func(value string, is noun, place string) string {
		if strings.TrimSpace(value) == "" {
			return value
		}
		return swap(text.NFC(value), is, place).(string)
	}
	r := *o.Request
	r.Subject.ID, r.Resource.ID = str(r.Subject.ID, person, "subject.id"), str(r.Resource.ID, resource, "resource.id")
	for _, g := range o.Grants {
		if text.NFC(g.ID) == o.Decision.Grant {
			g.ID, g.Justification = str(g.ID, grant, "the grant's id"), str(g.Justification, reason, "the grant's justification")
			g.From, g.To.Subject, g.Resource.ID = str(g.From, person, "the grant's giver"), str(g.To.Subject, person, "the grant's receiver"), r.Resource.ID
			s.grants = append(s.grants, g)
		}
	}
	r.Context = maps.Clone(r.Context)
	justification, isText := r.Context["justification"].(string)
	if isText {
		justification = str(strings.TrimSpace(justification), reason, "context.justification")
		delete(r.Context, "justification")
	}
	r.Context = o.attributes(swap, "context", o.policy.Context, r.Context)
	if isText {
		r.Context["justification"] = justification
	}
	var declared model.Attributes
	if of := o.policy.Resources[r.Resource.Type]; of != nil {
		declared = of.Attributes
	}
	r.Resource.Attributes = o.attributes(swap, "resource", declared, r.Resource.Attributes)
	r.Subject = o.subject(r.Subject)
	r.Subject.Attributes = o.attributes(swap, "subject", o.policy.Subject, r.Subject.Attributes)
	s.request = r
	return s
}

// subject gives a stand-in what the directory gave the user, and drops what counted for nothing.
func (o *original) subject(s access.Subject) access.Subject {
	if o.user == nil {
		s.Roles = slices.DeleteFunc(slices.Clone(s.Roles), func(name string) bool { return o.policy.Roles[text.NFC(name)] == nil })
		return s
	}
	attributes := access.Attributes{}
	for name, value := range s.Attributes {
		attributes[text.NFC(name)] = value
	}
	s.Roles, s.Attributes = nil, attributes
	for _, attribute := range o.policy.Subject.List {
		if value := o.user.Attributes[attribute.Slot]; value != nil && s.ID == o.user.ID {
			delete(attributes, attribute.Field)
		} else if value != nil {
			attributes[attribute.Field] = expr.Plain(value)
		}
	}
	if s.ID != o.user.ID {
		s.Organisation = o.policy.Site
		for _, role := range o.user.Roles {
			s.Roles = append(s.Roles, role.Name)
		}
	}
	return s
}

func (o *original) attributes(swap swap, root string, declared model.Attributes, given access.Attributes) access.Attributes {
	out := access.Attributes{}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		place, of := root+"."+text.NFC(name), expr.Mixed
		if attribute := declared.ByName[text.NFC(name)]; attribute != nil {
			of = attribute.Type
		}
		out[name] = o.value(swap, given[name], of, place)
	}
	return out
}

// value swaps within one attribute's value. It follows the value's own shape, which in an
// invalid request may not be that of the declared type.
func (o *original) value(swap swap, value any, of *expr.Type, place string) any {
	item := of.Item
	if item == nil {
		item = expr.Mixed
	}
	switch v := value.(type) {
	case string:
		v = text.NFC(v)
		_, mismatch := of.Convert(v)
		switch fits := mismatch == nil; {
		case fits && of.Kind == expr.KindTimestamp:
			return swap(v, instant, place)
		case fits && of.Kind == expr.KindDate:
			return swap(v, day, place)
		case strings.TrimSpace(v) == "", fits && (of.Enum != nil || of.Kind == expr.KindDuration):
			return v
		case o.policy.Users[v] != nil:
			return swap(v, person, place)
		}
		return swap(v, word, place)
	case float64:
		if math.Abs(v) >= longNumber && v == math.Trunc(v) {
			return swap(v, number, place)
		}
	case []any:
		items := make([]any, len(v))
		for i := range v {
			items[i] = o.value(swap, v[i], item, place)
		}
		return items
	case map[string]any:
		entries := map[string]any{}
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if of.Object != nil && of.Object.Field(key) != nil {
				field := of.Object.Field(key)
				entries[key] = o.value(swap, v[key], field.Type, place+"."+field.Name)
				continue
			}
			entries[o.value(swap, key, expr.String, place).(string)] = o.value(swap, v[key], item, place)
		}
		return entries
	}
	return value
}
