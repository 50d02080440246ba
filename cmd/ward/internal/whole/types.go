package whole

import (
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// valueType is a declared type, with named types written out.
type valueType struct {
	Type   string           `json:"type"`
	Enum   []string         `json:"enum,omitempty"`
	Items  *valueType       `json:"items,omitempty"`
	Fields map[string]field `json:"fields,omitzero"`
}

// field is an attribute, or a field of an object.
type field struct {
	valueType
	Optional bool `json:"optional,omitempty"`
	// Default is written as a request would give it.
	Default any `json:"default,omitempty"`
}

func describeAttributes(declared model.Attributes) map[string]field {
	return mapValues(declared.ByName, func(a *model.Attribute) field { return describeField(a.Type, a.Optional, a.Default) })
}

func describeField(t *expr.Type, optional bool, byDefault ref.Val) field {
	described := field{valueType: describeType(t), Optional: optional}
	if byDefault != nil {
		described.Default = expr.Plain(byDefault)
	}
	return described
}

func describeType(t *expr.Type) valueType {
	described := valueType{Type: t.Kind.String()}
	switch {
	case t.Enum != nil:
		described.Enum = t.Enum.Members()
	case t.Item != nil:
		described.Items = new(describeType(t.Item))
	case t.Object != nil:
		described.Fields = map[string]field{}
		for _, f := range t.Object.Fields {
			described.Fields[f.Name] = describeField(f.Type, f.Optional, f.Default)
		}
	}
	return described
}
