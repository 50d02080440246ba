package wire

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/wardpolicy/ward/spec/access"
)

// Each refusal names its limit.
var (
	ErrRequestSize = fmt.Errorf("the request is over the limit of %d MiB (%d bytes)", access.MaxRequestBytes>>20, access.MaxRequestBytes)
	ErrBatchSize   = fmt.Errorf("the batch is over the limit of %d MiB (%d bytes)", access.MaxBatchBytes>>20, access.MaxBatchBytes)

	errBatchLength = fmt.Errorf("the batch is over the limit of %d requests", access.MaxBatchRequests)
	errNesting     = fmt.Errorf("the nesting is over the limit of %d levels", access.MaxNesting)
)

// How deep the parts of a request lie in its JSON, the request itself being 1.
const (
	contextDepth    = 2
	attributesDepth = 3
)

func refuseDepth(depth int) error {
	if depth > access.MaxNesting {
		return errNesting
	}
	return nil
}

// refuseMember holds a batch's request, counted from 0, against the limits.
func refuseMember(index, size int) error {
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
	for i := 0; i < len(text); i++ {
		var err error
		switch text[i] {
		case '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			if depth++; depth == 1 {
				start = i
			}
			err = refuseDepth(depth)
		case '}', ']':
			if depth--; batch && depth == 0 {
				err = refuseMember(index, i+1-start)
				index++
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// measureBinaryBatch is measureJSON for a BatchCheckRequest in binary.
func measureBinaryBatch(data []byte) error {
	for index := 0; len(data) > 0; index++ {
		_, kind, tagSize := protowire.ConsumeTag(data)
		if tagSize < 0 {
			return protowire.ParseError(tagSize)
		}
		_, _, fieldSize := protowire.ConsumeField(data)
		if fieldSize < 0 {
			return protowire.ParseError(fieldSize)
		}
		var request []byte
		if kind == protowire.BytesType {
			request, _ = protowire.ConsumeBytes(data[tagSize:])
		}
		if err := refuseMember(index, len(request)); err != nil {
			return err
		}
		data = data[fieldSize:]
	}
	return nil
}
