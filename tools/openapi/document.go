package main

import (
	_ "embed"
	"encoding/json"
	"fmt"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// frame is the part of the document that no .proto file gives: the transport, and Connect's errors.
//
//go:embed frame.json
var frame []byte

type document struct {
	OpenAPI    string              `json:"openapi"`
	Info       json.RawMessage     `json:"info"`
	Servers    json.RawMessage     `json:"servers"`
	Security   json.RawMessage     `json:"security"`
	Tags       []tag               `json:"tags"`
	Paths      map[string]pathItem `json:"paths"`
	Components struct {
		SecuritySchemes json.RawMessage `json:"securitySchemes"`
		Parameters      json.RawMessage `json:"parameters"`
		Responses       json.RawMessage `json:"responses"`
		Schemas         schemas         `json:"schemas"`
	} `json:"components"`
}

type tag struct {
	Name        string `json:"name"`
	Description string `json:"description"`
}

type pathItem struct {
	Post operation `json:"post"`
}

type operation struct {
	OperationID string          `json:"operationId"`
	Tags        []string        `json:"tags"`
	Description string          `json:"description"`
	Parameters  []schema        `json:"parameters"`
	RequestBody body            `json:"requestBody"`
	Responses   map[string]body `json:"responses"`
}

// body is a request's body or a response, or a reference to one.
type body struct {
	Ref         string             `json:"$ref,omitempty"`
	Description string             `json:"description,omitempty"`
	Required    bool               `json:"required,omitempty"`
	Content     map[string]content `json:"content,omitempty"`
}

type content struct {
	Schema *schema `json:"schema"`
}

func inJSON(of *schema) map[string]content { return map[string]content{"application/json": {of}} }

func newDocument() *document {
	d := &document{Paths: map[string]pathItem{}}
	if err := json.Unmarshal(frame, d); err != nil {
		panic(err)
	}
	return d
}

func (d *document) addService(service protoreflect.ServiceDescriptor) error {
	d.Tags = append(d.Tags, tag{string(service.Name()), commentOn(service)})
	for _, method := range all[protoreflect.MethodDescriptor](service.Methods()) {
		if method.FullName() == forAdminsOnly {
			continue
		}
		if method.IsStreamingClient() || method.IsStreamingServer() {
			return fmt.Errorf("%s is a stream, which OpenAPI cannot describe", method.FullName())
		}
		request, err := d.Components.Schemas.message(method.Input())
		if err != nil {
			return err
		}
		reply, err := d.Components.Schemas.message(method.Output())
		if err != nil {
			return err
		}
		d.Components.Schemas.refuseUnknownFields(request)
		d.Paths[fmt.Sprintf("/%s/%s", service.FullName(), method.Name())] = pathItem{operation{
			OperationID: string(method.Name()),
			Tags:        []string{string(service.Name())},
			Description: commentOn(method),
			Parameters:  []schema{{Ref: "#/components/parameters/Timeout"}, {Ref: "#/components/parameters/Traceparent"}},
			RequestBody: body{Required: true, Content: inJSON(request)},
			Responses: map[string]body{
				"200":     {Description: commentOn(method.Output()), Content: inJSON(reply)},
				"default": {Ref: "#/components/responses/Error"},
			},
		}}
	}
	return nil
}
