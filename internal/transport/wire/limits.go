package wire

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Each refusal names its limit.
var (
	ErrRequestSize = overLimit("the request is over the limit of %d MiB (%d bytes)", access.MaxRequestBytes>>20, access.MaxRequestBytes)
	ErrBatchSize   = overLimit("the batch is over the limit of %d MiB (%d bytes)", access.MaxBatchBytes>>20, access.MaxBatchBytes)

	errBatchLength = overLimit("the batch is over the limit of %d requests", access.MaxBatchRequests)
	errRoleLength  = overLimit("the request is over the limit of %d resources", access.MaxBatchRequests)
	errNesting     = overLimit("the nesting is over the limit of %d levels", access.MaxNesting)
)

type limitError struct{ error }

func overLimit(format string, args ...any) error { return limitError{fmt.Errorf(format, args...)} }

// RefuseOverLimit returns a server's refusal of a call that is too large, marked for IsOverLimit.
func RefuseOverLimit(code connect.Code, cause error) *connect.Error {
	refusal := connect.NewError(code, cause)
	detail, _ := connect.NewErrorDetail(new(wardv1.OverLimit)) // An empty message always encodes.
	refusal.AddDetail(detail)
	return refusal
}

// IsOverLimit reports whether an error, of this package or from a server, refuses a call for its size.
func IsOverLimit(err error) bool {
	refusal, isFromServer := errors.AsType[*connect.Error](err)
	if !isFromServer {
		_, isLimit := errors.AsType[limitError](err)
		return isLimit
	}
	isMark := func(detail *connect.ErrorDetail) bool {
		return detail.Type() == string(proto.MessageName(new(wardv1.OverLimit)))
	}
	return slices.ContainsFunc(refusal.Details(), isMark) || NamesLimit(refusal.Message())
}

// NamesLimit reports whether an error's text is that of a call over a limit. It is for where there is
// only text: an earlier release's refusal, one of a message that is being decoded, and a role's decision.
func NamesLimit(text string) bool { return strings.Contains(text, "over the limit of ") }

// How deep the parts of a request lie in its JSON, the request itself being 1.
const (
	contextDepth    = 2
	attributesDepth = 3
	// A function role's resources lie in a list.
	roleAttributesDepth = attributesDepth + 1
)

func refuseDepth(depth int) error {
	if depth > access.MaxNesting {
		return errNesting
	}
	return nil
}

// RefuseMember holds a batch's request, counted from 0, against the limits.
func RefuseMember(index, size int) error {
	if index >= access.MaxBatchRequests {
		return errBatchLength
	}
	if size > access.MaxRequestBytes {
		return inRequest(index, ErrRequestSize)
	}
	return nil
}

func inRequest(index int, err error) error { return fmt.Errorf("requests[%d]: %w", index, err) }

// measureJSON checks the limits in one pass, before anything is allocated. It
// leaves the syntax to the parser.
func measureJSON(text []byte, batch bool) error {
	depth := 0
	if batch {
		depth = -2 // Each request lies within {"requests": [ ]}.
	}
	var index, start int
	for i, opens := range brackets(text) {
		var err error
		if opens {
			depth++
			if depth == 1 {
				start = i
			}
			err = refuseDepth(depth)
		} else {
			depth--
			if batch && depth == 0 && text[i] == '}' { // A list at this depth is the proof's.
				err = RefuseMember(index, i+1-start)
				index++
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// countJSONResources bounds a CheckRoleRequest's one list of objects.
func countJSONResources(text []byte) error {
	depth, resources, inList := 0, 0, false
	for i, opens := range brackets(text) {
		if !opens {
			depth--
			continue
		}
		depth++
		if depth == 2 {
			inList = text[i] == '['
		} else if depth == 3 && inList {
			resources++
		}
		if resources > access.MaxBatchRequests {
			return errRoleLength
		}
	}
	return nil
}

// brackets yields the place of each bracket or brace outside a string, and
// whether it opens.
func brackets(text []byte) iter.Seq2[int, bool] {
	return func(yield func(int, bool) bool) {
		for i := 0; i < len(text); i++ {
			switch c := text[i]; c {
			case '"':
				for i++; i < len(text) && text[i] != '"'; i++ {
					if text[i] == '\\' {
						i++
					}
				}
			case '{', '[', '}', ']':
				if !yield(i, c == '{' || c == '[') {
					return
				}
			}
		}
	}
}

// measureBinary is measureJSON for the messages that hold a list.
func measureBinary(data []byte, message proto.Message) error {
	const resourcesField, viaField, proofField = 3, 2, 3
	count := 0
	switch message.(type) {
	case *wardv1.BatchCheckRequest:
		return eachField(data, func(number protowire.Number, size int) error {
			if number == viaField || number == proofField {
				return nil
			}
			count++
			return RefuseMember(count-1, size)
		})
	case *wardv1.CheckRoleRequest:
		return eachField(data, func(number protowire.Number, _ int) error {
			if number == resourcesField {
				count++
			}
			if count > access.MaxBatchRequests {
				return errRoleLength
			}
			return nil
		})
	}
	return nil
}

// eachField gives a size of 0 for a field that is no message or string.
func eachField(data []byte, visit func(number protowire.Number, size int) error) error {
	for len(data) > 0 {
		number, kind, tagSize := protowire.ConsumeTag(data)
		if tagSize < 0 {
			return protowire.ParseError(tagSize)
		}
		_, _, fieldSize := protowire.ConsumeField(data)
		if fieldSize < 0 {
			return protowire.ParseError(fieldSize)
		}
		var value []byte
		if kind == protowire.BytesType {
			value, _ = protowire.ConsumeBytes(data[tagSize:])
		}
		if err := visit(number, len(value)); err != nil {
			return err
		}
		data = data[fieldSize:]
	}
	return nil
}
