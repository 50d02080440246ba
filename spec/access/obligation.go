package access

import (
	"encoding/json"
	"fmt"
	"strings"
)

// Obligation is something that the enforcing service must do if it lets an
// access go ahead.
type Obligation struct {
	Rule       string     `json:"rule"`
	Action     string     `json:"action"`
	Parameters Parameters `json:"parameters,omitzero"`
}

// Parameters is an obligation's constant object. It is immutable, because every
// decision that carries the obligation shares it. Its zero value is empty.
type Parameters struct{ canonical string }

// NewParameters copies an object of JSON values.
func NewParameters(values map[string]any) (Parameters, error) {
	if len(values) == 0 {
		return Parameters{}, nil
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(values); err != nil {
		return Parameters{}, fmt.Errorf("obligation parameters: %w", err)
	}
	return Parameters{strings.TrimSuffix(text.String(), "\n")}, nil
}

// Decode fills a struct or map as [json.Unmarshal] does. A parameter for which
// a struct has no field is an error, so that a handler cannot meet half of an
// obligation unawares.
func (p Parameters) Decode(into any) error {
	decoder := json.NewDecoder(strings.NewReader(p.String()))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return fmt.Errorf("obligation parameters: %w", err)
	}
	return nil
}

// Map returns a copy of the parameters as JSON values.
func (p Parameters) Map() map[string]any {
	var values map[string]any
	_ = p.Decode(&values) // NewParameters wrote the text, so it is an object.
	return values
}

// Equal reports whether two objects hold the same values.
func (p Parameters) Equal(other Parameters) bool { return p == other }

// String returns the object as JSON, with its keys sorted.
func (p Parameters) String() string {
	if p.canonical == "" {
		return "{}"
	}
	return p.canonical
}

// MarshalJSON writes the object.
func (p Parameters) MarshalJSON() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalJSON reads an object.
func (p *Parameters) UnmarshalJSON(data []byte) (err error) {
	var values map[string]any
	if err := json.Unmarshal(data, &values); err != nil {
		return err
	}
	*p, err = NewParameters(values)
	return err
}
