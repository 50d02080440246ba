// Package outsider is for tests: an evaluator such as someone outside the project could write
// from spec/whole.md. Of a policy it knows only what "ward compile --json --whole" prints,
// and of Ward's code it uses only stockcel. It is slow, and heeds no limits.
package outsider

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/wardpolicy/ward/internal/testing/stockcel"
)

// Policy is a site's document.
type Policy struct {
	Version        int
	Site, Revision string
	Settings       struct {
		UndeclaredAttributes string `json:"undeclared_attributes"`
		UnlistedPeople       string `json:"unlisted_people"`
		Unlogged             [][]string
	}
	Roles map[string]*struct {
		Inherits []string
		Local    bool
	}
	Subject, Context map[string]*field
	Resources        map[string]*resourceType
	Hierarchies      map[string]map[string][]string
	Directory        map[string]*user
	FunctionRoles    map[string]struct{ Needs map[string][]string } `json:"function_roles"`
	PolicySets       []string                                       `json:"policy_sets"`
	Rules            []*rule
}

type field struct {
	Type     string
	Enum     []string
	Items    *field
	Fields   map[string]*field
	Optional bool
	Default  any
}

type resourceType struct {
	Inherits   []string
	Attributes map[string]*field
	Operations map[string]*struct {
		Level program `json:"level_cel"`
	}
	About program `json:"about_cel"`
}

type user struct {
	Roles      []string
	Attributes map[string]any
	Refused    bool
}

type rule struct {
	ID, Kind                    string
	Match                       program `json:"cel"`
	Mandatory, Delegable, Local bool
	PolicySet                   string `json:"policy_set"`
	Message, Action             string
	Parameters                  map[string]any
	Computed                    program `json:"parameters_cel"`
}

// program is CEL, compiled as the document is read. It is nil if the document has none.
type program stockcel.Match

func (p *program) UnmarshalText(source []byte) error {
	match, err := stockcel.Compile(string(source))
	*p = program(match)
	return err
}

// Read refuses a member that it does not know, so that the document cannot outgrow this evaluator unnoticed.
func Read(document []byte) (*Policy, error) {
	var p Policy
	decoder := json.NewDecoder(bytes.NewReader(document))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&p); err != nil {
		return nil, err
	}
	if p.Version != 1 {
		return nil, fmt.Errorf("version %d is unknown", p.Version)
	}
	if decoder.More() {
		return nil, errors.New("there is more than one document")
	}
	p.Context["justification"] = &field{Type: "string", Optional: true, Default: ""}
	return &p, nil
}

// Request is a line of a conformance case.
type Request struct {
	Subject  subject
	Resource struct {
		Type, ID   string
		Attributes map[string]any
	}
	Operation string
	Context   map[string]any
	PolicySet string `json:"policy_set"`
	Time      time.Time
}

type subject struct {
	ID, Organisation string
	Roles            []string
	Attributes       map[string]any
}

// Grant is an item of a conformance case's grants.json.
type Grant struct {
	ID, From   string
	To         struct{ Subject, Organisation, Role string }
	Resource   struct{ Type, ID string }
	Operations []string
	ValidFrom  time.Time `json:"valid_from"`
	ValidUntil time.Time `json:"valid_until"`
}

// Decision is Ward's, without the wording of its error.
type Decision struct {
	Allowed                      bool
	Reason, Rule, Grant, Message string
	Level                        *float64
	Obligations                  []Obligation
}

// Obligation is one that a decision carries.
type Obligation struct {
	Rule, Action string
	Parameters   map[string]any
}
