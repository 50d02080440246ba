package main

import (
	"fmt"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// schema is the part of JSON Schema that is needed here.
type schema struct {
	Ref             string             `json:"$ref,omitempty"`
	Description     string             `json:"description,omitempty"`
	Type            string             `json:"type,omitempty"`
	Format          string             `json:"format,omitempty"`
	Pattern         string             `json:"pattern,omitempty"`
	ContentEncoding string             `json:"contentEncoding,omitempty"`
	Minimum         *int               `json:"minimum,omitempty"`
	Enum            []string           `json:"enum,omitempty"`
	Items           *schema            `json:"items,omitempty"`
	Required        []string           `json:"required,omitempty"`
	MaxProperties   int                `json:"maxProperties,omitempty"`
	Properties      map[string]*schema `json:"properties,omitempty"`
	// AdditionalProperties is a bool or a *schema.
	AdditionalProperties any `json:"additionalProperties,omitempty"`
}

// schemas are the document's named ones.
type schemas map[string]*schema

const refPrefix = "#/components/schemas/"

// alwaysSet starts the comment on a field that every reply has.
const alwaysSet = "Always set."

var scalars = map[protoreflect.Kind]schema{
	protoreflect.BoolKind:   {Type: "boolean"},
	protoreflect.StringKind: {Type: "string"},
	protoreflect.BytesKind:  {Type: "string", ContentEncoding: "base64"},
	protoreflect.Int32Kind:  {Type: "integer", Format: "int32"},
	protoreflect.Uint32Kind: {Type: "integer", Format: "int64", Minimum: new(0)},
	protoreflect.DoubleKind: {Type: "number", Format: "double"},
}

var wellKnown = map[protoreflect.FullName]schema{
	"google.protobuf.Struct":    {Type: "object", AdditionalProperties: true},
	"google.protobuf.Timestamp": {Type: "string", Format: "date-time"},
	"google.protobuf.Duration":  {Type: "string", Pattern: `^-?[0-9]+(\.[0-9]{1,9})?s$`},
}

// message adds a message and all that it holds, and returns a reference to it.
func (s schemas) message(message protoreflect.MessageDescriptor) (*schema, error) {
	if known, ok := wellKnown[message.FullName()]; ok {
		return &known, nil
	}
	if message.ParentFile().Package() == "google.protobuf" {
		return nil, fmt.Errorf("the JSON form of %s is not described yet", message.FullName())
	}
	name := nameOf(message)
	if s[name] != nil {
		return &schema{Ref: refPrefix + name}, nil
	}
	object := &schema{Description: commentOn(message), Type: "object", Properties: map[string]*schema{}}
	s[name] = object // Before its fields, which may lead back to it.
	for _, field := range all[protoreflect.FieldDescriptor](message.Fields()) {
		property, err := s.field(field)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", field.FullName(), err)
		}
		comment, required := strings.CutPrefix(commentOn(field), alwaysSet)
		if required {
			object.Required = append(object.Required, string(field.Name()))
		}
		property.Description = strings.TrimSpace(comment)
		object.Properties[string(field.Name())] = property

		if choice := field.ContainingOneof(); choice != nil && !choice.IsSynthetic() {
			if choice.Fields().Len() != message.Fields().Len() {
				return nil, fmt.Errorf("%s: a oneof beside other fields is not described yet", choice.FullName())
			}
			object.MaxProperties = 1
		}
	}
	return &schema{Ref: refPrefix + name}, nil
}

func (s schemas) field(field protoreflect.FieldDescriptor) (*schema, error) {
	if field.IsMap() {
		value, err := s.value(field.MapValue())
		return &schema{Type: "object", AdditionalProperties: value}, err
	}
	value, err := s.value(field)
	if field.IsList() {
		return &schema{Type: "array", Items: value}, err
	}
	return value, err
}

// value describes one of a field's values.
func (s schemas) value(field protoreflect.FieldDescriptor) (*schema, error) {
	switch field.Kind() {
	case protoreflect.MessageKind:
		return s.message(field.Message())
	case protoreflect.EnumKind:
		return s.enum(field.Enum()), nil
	}
	scalar, ok := scalars[field.Kind()]
	if !ok {
		return nil, fmt.Errorf("the JSON form of %s is not described yet", field.Kind())
	}
	return &scalar, nil
}

// enum leaves out the zero value, which is never written.
func (s schemas) enum(enum protoreflect.EnumDescriptor) *schema {
	names := &schema{Description: commentOn(enum) + "\n", Type: "string"}
	for _, value := range all[protoreflect.EnumValueDescriptor](enum.Values())[1:] {
		names.Enum = append(names.Enum, string(value.Name()))
		names.Description += strings.TrimSuffix(fmt.Sprintf("\n- `%s`: %s", value.Name(), commentOn(value)), ": ")
	}
	s[nameOf(enum)] = names
	return &schema{Ref: refPrefix + nameOf(enum)}
}

// refuseUnknownFields closes every message that a request can hold. The others stay open, so
// that a client can read the replies of a later release.
func (s schemas) refuseUnknownFields(in *schema) {
	if in.Items != nil {
		in = in.Items
	}
	message := s[strings.TrimPrefix(in.Ref, refPrefix)]
	if message == nil || message.Type != "object" || message.AdditionalProperties != nil {
		return
	}
	message.AdditionalProperties = false
	for _, property := range message.Properties {
		s.refuseUnknownFields(property)
	}
}

// nameOf gives ward.v1.Condition.Op as ConditionOp.
func nameOf(d protoreflect.Descriptor) string {
	inPackage := strings.TrimPrefix(string(d.FullName()), string(d.ParentFile().Package()))
	return strings.ReplaceAll(inPackage, ".", "")
}

// commentOn returns the comment above a declaration, with each paragraph on one line.
func commentOn(d protoreflect.Descriptor) string {
	paragraphs := strings.Split(d.ParentFile().SourceLocations().ByDescriptor(d).LeadingComments, "\n\n")
	for i, paragraph := range paragraphs {
		paragraphs[i] = strings.Join(strings.Fields(paragraph), " ")
	}
	return strings.Join(paragraphs, "\n\n")
}
