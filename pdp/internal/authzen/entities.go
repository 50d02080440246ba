package authzen

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// entities are the four parts of an evaluation.
type entities struct {
	subjectType string
	subject     access.Subject
	resource    access.Resource

	action           string
	actionProperties access.Attributes

	context access.Attributes
	// supported holds the actions of the obligations that the client can meet.
	supported map[string]bool
}

// part reads one entity from the object that holds it, and replaces it whole.
type part struct {
	name string
	read func(*entities, object) error
}

var (
	subjectPart  = part{"subject", (*entities).readSubject}
	actionPart   = part{"action", (*entities).readAction}
	resourcePart = part{"resource", (*entities).readResource}
	contextPart  = part{"context", (*entities).readContext}

	allParts = []part{subjectPart, actionPart, resourcePart, contextPart}
)

func (e *entities) read(holder object, parts ...part) error {
	for _, part := range parts {
		if err := part.read(e, holder); err != nil {
			return err
		}
	}
	return nil
}

func (e *entities) readSubject(holder object) error {
	err := e.readAnySubject(holder)
	if err == nil {
		subject, _ := holder.requiredObject("subject")
		e.subject.ID, err = subject.requiredText("id")
	}
	return err
}

// OwnAttributes are those that this API reads itself, whatever the policy declares.
var OwnAttributes = []string{"subject.roles", "subject.organisation", "subject.organization", "context.supported_obligations"}

// readAnySubject reads all but the id, which a subject search must ignore.
func (e *entities) readAnySubject(holder object) error {
	subject, err := holder.requiredObject("subject")
	if err != nil {
		return err
	}
	kind, kindErr := subject.requiredText("type")
	properties, propertiesErr := subject.optionalObject("properties")
	roles, rolesErr := properties.optionalTexts("roles")
	organisation, organisationErr := readOrganisation(properties)
	e.subjectType, e.subject = kind, access.Subject{Organisation: organisation, Roles: roles, Attributes: properties.members}
	return cmp.Or(kindErr, propertiesErr, rolesErr, organisationErr)
}

// readOrganisation refuses what it cannot read, since a subject that lost its
// organisation could be taken for one of the site's own users.
func readOrganisation(properties object) (string, error) {
	british, britishErr := optional[string](properties, "organisation", "a string")
	american, americanErr := optional[string](properties, "organization", "a string")
	if british != "" && american != "" && text.NFC(british) != text.NFC(american) {
		return "", fmt.Errorf("%sorganisation and %[1]sorganization differ; give one", properties.path)
	}
	return cmp.Or(british, american), cmp.Or(britishErr, americanErr)
}

func (e *entities) readResource(holder object) error {
	resource, err := holder.requiredObject("resource")
	kind, kindErr := resource.requiredText("type")
	id, idErr := resource.requiredText("id")
	properties, propertiesErr := resource.optionalObject("properties")
	e.resource = access.Resource{Type: kind, ID: id, Attributes: properties.members}
	return cmp.Or(err, kindErr, idErr, propertiesErr)
}

func (e *entities) readAction(holder object) error {
	action, err := holder.requiredObject("action")
	name, nameErr := action.requiredText("name")
	properties, propertiesErr := action.optionalObject("properties")
	e.action, e.actionProperties = name, properties.members
	return cmp.Or(err, nameErr, propertiesErr)
}

func (e *entities) readContext(holder object) error {
	context, err := holder.optionalObject("context")
	actions, actionsErr := context.optionalTexts("supported_obligations")
	e.context, e.supported = context.members, make(map[string]bool, len(actions))
	for _, action := range actions {
		e.supported[text.NFC(action)] = true
	}
	return cmp.Or(err, actionsErr)
}

// request is what the engine is asked.
func (e *entities) request() access.Request {
	return access.Request{Subject: e.subject, Resource: e.resource, Operation: e.action, Context: overlay(e.context, e.actionProperties)}
}

// overlay changes neither map, since a batch's items share them.
func overlay(under, over access.Attributes) access.Attributes {
	if len(over) == 0 {
		return under
	}
	merged, covered := access.Attributes{}, map[string]bool{}
	for name, value := range over {
		if value != nil {
			merged[name], covered[text.NFC(name)] = value, true
		}
	}
	for name, value := range under {
		if !covered[text.NFC(name)] {
			merged[name] = value
		}
	}
	return merged
}

// unsupported returns the actions, among a decision's obligations, that the
// client has not said that it can meet.
func (e *entities) unsupported(decision access.Decision) []string {
	var actions []string
	for _, obligation := range decision.Obligations {
		if !e.supported[obligation.Action] {
			actions = append(actions, obligation.Action)
		}
	}
	slices.Sort(actions)
	return slices.Compact(actions)
}
