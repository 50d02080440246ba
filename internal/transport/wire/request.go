// Package wire converts between the plain types of package access and the
// protobuf messages of the network API, and reads those messages strictly.
package wire

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// EncodeRequest converts a request, and refuses one that a server would.
func EncodeRequest(request access.Request) (*wardv1.CheckRequest, error) {
	subject, resource := request.Subject, request.Resource
	var values valueEncoder
	subjectAttributes, subjectErr := values.attributes(subject.Attributes, attributesDepth)
	resourceAttributes, resourceErr := values.attributes(resource.Attributes, attributesDepth)
	context, contextErr := values.attributes(request.Context, contextDepth)
	if err := cmp.Or(
		refuseBytes("subject.id", subject.ID),
		refuseBytes("subject.organisation", subject.Organisation),
		refuseBytes("subject.roles", subject.Roles...),
		inField("subject.attributes", subjectErr),
		refuseBytes("resource.type", resource.Type),
		refuseBytes("resource.id", resource.ID),
		inField("resource.attributes", resourceErr),
		refuseBytes("operation", request.Operation),
		inField("context", contextErr),
		refuseBytes("policy_set", request.PolicySet),
	); err != nil {
		return nil, err
	}

	message := &wardv1.CheckRequest{
		Subject:   &wardv1.Subject{Id: subject.ID, Organisation: subject.Organisation, Roles: subject.Roles, Attributes: subjectAttributes},
		Resource:  &wardv1.Resource{Type: resource.Type, Id: resource.ID, Attributes: resourceAttributes},
		Operation: request.Operation,
		Context:   context,
		PolicySet: request.PolicySet,
	}
	if proto.Size(message) > access.MaxRequestBytes {
		return nil, ErrRequestSize
	}
	return message, nil
}

// DecodeRequest converts a request that has come over the network.
func DecodeRequest(message *wardv1.CheckRequest) (access.Request, error) {
	subject, resource := message.GetSubject(), message.GetResource()
	subjectAttributes, subjectErr := decodeAttributes(subject.GetAttributes(), attributesDepth)
	resourceAttributes, resourceErr := decodeAttributes(resource.GetAttributes(), attributesDepth)
	context, contextErr := decodeAttributes(message.GetContext(), contextDepth)
	if err := cmp.Or(
		refuseUnknown(message),
		refuseUnknown(subject),
		refuseUnknown(resource),
		inField("subject.attributes", subjectErr),
		inField("resource.attributes", resourceErr),
		inField("context", contextErr),
	); err != nil {
		return access.Request{}, err
	}
	organisation := cmp.Or(subject.GetOrganisation(), subject.GetOrganization())
	if other := subject.GetOrganization(); other != "" && other != organisation {
		return access.Request{}, errors.New("subject.organisation and subject.organization differ; give one")
	}

	return access.Request{
		Subject:   access.Subject{ID: subject.GetId(), Organisation: organisation, Roles: subject.GetRoles(), Attributes: subjectAttributes},
		Resource:  access.Resource{Type: resource.GetType(), ID: resource.GetId(), Attributes: resourceAttributes},
		Operation: message.GetOperation(),
		Context:   context,
		PolicySet: message.GetPolicySet(),
	}, nil
}

// EncodeBatch converts a batch, and refuses one that a server would.
func EncodeBatch(requests []access.Request) (*wardv1.BatchCheckRequest, error) {
	if len(requests) > access.MaxBatchRequests {
		return nil, errBatchLength
	}
	batch, size := new(wardv1.BatchCheckRequest), 0
	for i, request := range requests {
		message, err := EncodeRequest(request)
		if err != nil {
			return nil, inRequest(i, err)
		}
		batch.Requests = append(batch.Requests, message)
		if size += proto.Size(&wardv1.BatchCheckRequest{Requests: batch.Requests[i:]}); size > access.MaxBatchBytes {
			return nil, ErrBatchSize
		}
	}
	return batch, nil
}

// DecodeBatch converts a batch that has come over the network.
func DecodeBatch(batch *wardv1.BatchCheckRequest) (requests []access.Request, err error) {
	if err := refuseUnknown(batch); err != nil {
		return nil, err
	}
	requests = make([]access.Request, len(batch.GetRequests()))
	for i, message := range batch.GetRequests() {
		if message.GetVia() != "" || message.GetProof() != nil {
			return nil, inRequest(i, errors.New("via, with its proof, belongs on the batch, not on its requests"))
		}
		if requests[i], err = DecodeRequest(message); err != nil {
			return nil, inRequest(i, err)
		}
	}
	return requests, nil
}

// EncodeSubject converts a subject alone.
func EncodeSubject(subject access.Subject) (*wardv1.Subject, error) {
	message, err := EncodeRequest(access.Request{Subject: subject})
	return message.GetSubject(), err
}

// DecodeSubject converts a subject that a server has vouched for.
func DecodeSubject(message *wardv1.Subject) (access.Subject, error) {
	request, err := DecodeRequest(&wardv1.CheckRequest{Subject: message})
	if err == nil && (request.Subject.ID == "" || request.Subject.Organisation == "") {
		err = errors.New("the reply has no subject")
	}
	return request.Subject, err
}

// refuseBytes fails on a string that protobuf cannot carry.
func refuseBytes(field string, texts ...string) error {
	if slices.ContainsFunc(texts, func(text string) bool { return !utf8.ValidString(text) }) {
		return inField(field, errNotUTF8)
	}
	return nil
}

func inField(field string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", field, err)
}
