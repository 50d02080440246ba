package wire

import (
	"fmt"
	"iter"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// Each refusal names its limit.
var (
	ErrRequestSize = fmt.Errorf("the request is over the limit of %d MiB (%d bytes)", access.MaxRequestBytes>>20, access.MaxRequestBytes)
	ErrBatchSize   = fmt.Errorf("the batch is over the limit of %d MiB (%d bytes)", access.MaxBatchBytes>>20, access.MaxBatchBytes)

	errBatchLength = fmt.Errorf("the batch is over the limit of %d requests", access.MaxBatchRequests)
	errRoleLength  = fmt.Errorf("the request is over the limit of %d resources", access.MaxBatchRequests)
	errNesting     = fmt.Errorf("the nesting is over the limit of %d levels", access.MaxNesting)
)

// NamesLimit reports whether an error's text is that of a call over a limit. Only the text
// crosses the network, so every such refusal uses these words.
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
