package quickjson

import (
	"strings"

	"github.com/wardpolicy/ward/spec/access"
)

// RequestField reads the value of one of a request's fields, and gives up on any
// other name.
func (r *Reader) RequestField(name string, into *access.Request) {
	switch name {
	case "subject":
		r.subject(&into.Subject)
	case "resource":
		r.resource(&into.Resource)
	case "operation":
		into.Operation = r.Text()
	case "context":
		into.Context = r.Object()
	case "policy_set":
		into.PolicySet = r.Text()
	default:
		r.GiveUp()
	}
}

func (r *Reader) subject(into *access.Subject) {
	for f := (Fields{}); r.Field(&f); {
		switch f.Name {
		case "id":
			into.ID = r.Text()
		case "organisation", "organization":
			if into.Organisation != "" {
				r.GiveUp()
			}
			into.Organisation = r.Text()
		case "roles":
			for r.Item(len(into.Roles)) {
				into.Roles = append(into.Roles, r.Text())
			}
		case "attributes":
			into.Attributes = r.Object()
		default:
			r.GiveUp()
		}
	}
}

func (r *Reader) resource(into *access.Resource) {
	for f := (Fields{}); r.Field(&f); {
		switch f.Name {
		case "type":
			into.Type = r.Text()
		case "id":
			into.ID = r.Text()
		case "attributes":
			into.Attributes = r.Object()
		default:
			r.GiveUp()
		}
	}
}

// Request writes a request by its struct tags.
func (w *Writer) Request(request *access.Request) {
	subject, resource := &request.Subject, &request.Resource
	w.Field(`{"subject":{"id":`, subject.ID)
	w.Optional(`,"organisation":`, subject.Organisation)
	if len(subject.Roles) > 0 {
		w.Raw(`,"roles":[`)
		for i, role := range subject.Roles {
			w.Comma(i)
			w.text(role)
		}
		w.Raw("]")
	}
	w.attributes(`,"attributes":`, subject.Attributes)
	w.Field(`},"resource":{"type":`, resource.Type)
	w.Field(`,"id":`, resource.ID)
	w.attributes(`,"attributes":`, resource.Attributes)
	w.Field(`},"operation":`, request.Operation)
	w.attributes(`,"context":`, request.Context)
	w.Optional(`,"policy_set":`, request.PolicySet)
	w.Raw("}")
}

func (w *Writer) attributes(prefix string, attributes access.Attributes) {
	if len(attributes) > 0 {
		w.Raw(prefix)
		w.Object(attributes)
	}
}

// DecisionFields writes a decision by its struct tags, without its braces.
func (w *Writer) DecisionFields(decision *access.Decision) {
	w.decision(decision, string(decision.Reason), false)
}

// ProtoDecisionFields writes a decision as protojson does, given its reason's name there.
func (w *Writer) ProtoDecisionFields(decision *access.Decision, reason string) {
	w.decision(decision, reason, true)
}

func (w *Writer) decision(decision *access.Decision, reason string, asProto bool) {
	w.Raw(`"allowed":`)
	w.Bool(decision.Allowed)
	w.Field(`,"reason":`, reason)
	w.Optional(`,"rule":`, decision.Rule)
	w.Optional(`,"grant":`, decision.Grant)
	if level, ok := decision.Level.Int(); ok {
		w.Raw(`,"level":`)
		w.Int(level)
	}
	if len(decision.Obligations) > 0 {
		w.Raw(`,"obligations":[`)
		for i, obligation := range decision.Obligations {
			w.Comma(i)
			// The formats differ on whether an empty one is written out.
			w.GaveUp = w.GaveUp || obligation.Rule == "" || obligation.Action == ""
			w.Field(`{"rule":`, obligation.Rule)
			w.Field(`,"action":`, obligation.Action)
			if obligation.Parameters != (access.Parameters{}) {
				w.Raw(`,"parameters":`)
				w.parameters(obligation.Parameters, asProto)
			}
			w.Raw("}")
		}
		w.Raw("]")
	}
	w.Optional(`,"error":`, decision.Error)
	w.Optional(`,"message":`, decision.Message)
	w.Optional(`,"id":`, decision.ID)
	w.Optional(`,"revision":`, decision.Revision)
}

func (w *Writer) parameters(parameters access.Parameters, asProto bool) {
	compact := parameters.String()
	if asProto {
		// Protobuf holds the values, not the way in which they were first written.
		r := NewReader(compact)
		w.Object(r.Object())
		w.GaveUp = w.GaveUp || !r.Done()
		return
	}
	w.GaveUp = w.GaveUp || strings.ContainsFunc(compact, func(r rune) bool { return !visible(r) })
	w.Raw(compact)
}
