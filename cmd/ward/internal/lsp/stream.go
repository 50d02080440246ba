package lsp

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"

	"github.com/sourcegraph/jsonrpc2"

	"github.com/wardpolicy/ward/internal/lang/hclfile"
)

// maxMessageBytes leaves room for the largest policy file, escaped.
const maxMessageBytes = 4 * hclfile.MaxBytes

// stream frames messages. The library's own framing ends the connection at the first malformed
// one, and with it the editor's session; this one answers with an error, and reads on.
type stream struct {
	in *bufio.Reader
	// ended is called when there is no more input. The connection stays open until it returns.
	ended func()

	writing sync.Mutex
	out     io.Writer
}

func (s *stream) ReadObject(message any) error {
	for {
		body, err := s.readFrame()
		switch {
		case err != nil:
			s.ended()
			return io.EOF
		case !json.Valid(body):
			s.refuse(nil, jsonrpc2.CodeParseError, "the message is not JSON, or its Content-Length is missing, wrong or over the limit")
		case json.Unmarshal(body, message) != nil:
			var request struct{ ID *jsonrpc2.ID }
			if json.Unmarshal(body, &request) != nil {
				request.ID = nil
			}
			s.refuse(request.ID, jsonrpc2.CodeInvalidRequest, "the message is neither a request, a notification nor a response")
		default:
			return nil
		}
	}
}

// readFrame returns no body for a frame without a usable length.
func (s *stream) readFrame() (body []byte, err error) {
	length, headers := int64(0), 0
	for {
		raw, err := s.in.ReadSlice('\n')
		if err != nil && err != bufio.ErrBufferFull {
			return nil, err
		}
		line := strings.ToLower(strings.TrimSpace(string(raw)))
		if line == "" && headers > 0 {
			break
		}
		if line != "" {
			headers++
		}
		// After a frame of the wrong length, the rest of its body stands before the next header.
		if _, value, found := strings.Cut(line, "content-length:"); found {
			length, _ = strconv.ParseInt(strings.TrimSpace(value), 10, 64)
		}
	}
	if length > maxMessageBytes {
		_, err = io.CopyN(io.Discard, s.in, length)
		return nil, err
	}
	var frame bytes.Buffer
	_, err = io.CopyN(&frame, s.in, max(length, 0))
	return frame.Bytes(), err
}

func (s *stream) refuse(id *jsonrpc2.ID, code int64, message string) {
	s.reply(id, nil, &jsonrpc2.Error{Code: code, Message: message})
}

// reply writes a response itself, since the library's cannot have a null or a negative id.
func (s *stream) reply(id *jsonrpc2.ID, result any, failure *jsonrpc2.Error) {
	response := map[string]any{"jsonrpc": "2.0", "id": id, "result": result}
	if id != nil && !id.IsString {
		response["id"] = int64(id.Num)
	}
	if failure != nil {
		delete(response, "result")
		response["error"] = failure
	}
	_ = s.WriteObject(response) // If the editor has gone, the input ends too.
}

func (s *stream) WriteObject(message any) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	_, err = fmt.Fprintf(s.out, "Content-Length: %d\r\n\r\n%s", len(body), body)
	return err
}

func (s *stream) Close() error { return nil }
