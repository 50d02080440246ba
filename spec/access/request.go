// Package access holds the plain types that every part of Ward shares: the
// question that an agent asks, the answer that it gets, and a delegated right.
// It imports only the standard library.
package access

import (
	"bytes"
	"encoding/json"
	"errors"
)

// Limits on a request, wherever it is read.
const (
	// MaxRequestBytes bounds one request, after decompression.
	MaxRequestBytes = 1 << 20
	// MaxBatchBytes bounds a batch, after decompression.
	MaxBatchBytes = 8 << 20
	// MaxBatchRequests bounds the number of requests in a batch.
	MaxBatchRequests = 1000
	// MaxNesting bounds the depth of a JSON value or an expression.
	MaxNesting = 100
)

// Request asks whether a subject may perform an operation on a resource.
type Request struct {
	Subject   Subject    `json:"subject"`
	Resource  Resource   `json:"resource"`
	Operation string     `json:"operation"`
	Context   Attributes `json:"context,omitempty"`

	// PolicySet, if set, counts only the permits of that set. Every deny and
	// obligation still counts.
	PolicySet string `json:"policy_set,omitempty"`
}

// Subject is the person or agent that wants access.
type Subject struct {
	ID           string     `json:"id"`
	Organisation string     `json:"organisation,omitempty"`
	Roles        []string   `json:"roles,omitempty"`
	Attributes   Attributes `json:"attributes,omitempty"`
}

// Resource is the thing that is accessed. Its attributes must come from the
// service that holds it, never from the caller.
type Resource struct {
	Type       string     `json:"type"`
	ID         string     `json:"id"`
	Attributes Attributes `json:"attributes,omitempty"`
}

// Attributes are facts that conditions read. An embedded policy and a client read them alike:
//
//   - Strings, bools and numbers, slices and string-keyed maps stand for themselves, and so do named
//     types of those kinds. A nil slice is an empty list, and a nil map an empty map.
//   - A pointer stands for what it points to. Nil means absent.
//   - A [time.Time] is its RFC 3339 text in UTC.
//   - A [database/sql/driver.Valuer] is its Value, so an invalid sql.NullString is absent. Failing
//     that, an [encoding.TextMarshaler] is its text. This holds for structs, and for bytes such as a net.IP.
//   - A [time.Duration], or a number whose type gives it a text by one of those methods, is the
//     number where the policy declares a number, and the text elsewhere.
//   - Any other struct is an object, whose fields are named as encoding/json names them. The
//     options of a tag do not count, so omitempty leaves nothing out.
//
// Any other value, or one whose method fails or panics, makes the request invalid if the policy
// declares the attribute. An undeclared attribute is ignored, whatever it holds.
type Attributes map[string]any

// UnmarshalJSON accepts both spellings of "organisation" and refuses unknown
// fields: a subject that silently lost its organisation could be taken for one
// of the site's own users.
func (s *Subject) UnmarshalJSON(data []byte) error {
	type plain Subject
	var read struct {
		plain
		Organization string `json:"organization"`
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&read); err != nil {
		return err
	}
	if read.Organisation == "" {
		read.Organisation = read.Organization
	} else if read.Organization != "" && read.Organization != read.Organisation {
		return errors.New("subject.organisation and subject.organization differ; give one")
	}
	*s = Subject(read.plain)
	return nil
}
