// Package jsonin reads files of requests and grants as people save them: JSON
// Lines, pretty-printed objects or an array, in UTF-8 or UTF-16, of any length.
package jsonin

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/wardpolicy/ward/internal/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Error is a fault in a file, with its line.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %v", text.Safe(e.File), e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// stream cuts its input into top-level objects, and holds one at a time.
type stream struct {
	name  string
	in    *bufio.Reader
	line  int
	place place
	frame []byte
	parser
}

// place is where the stream stands between objects.
type place int

const (
	outside place = iota
	arrayStart
	afterItem
	afterComma
)

func newStream(name string, r io.Reader) (*stream, error) {
	decoded, _, err := text.NewReader(r)
	if err != nil {
		return nil, &Error{name, 1, err}
	}
	return &stream{name: name, in: bufio.NewReaderSize(decoded, 64<<10), line: 1}, nil
}

func (s *stream) errorf(line int, format string, args ...any) error {
	return &Error{s.name, line, fmt.Errorf(format, args...)}
}

// next returns the next object and the line on which it starts, or io.EOF.
func (s *stream) next() (map[string]any, int, error) {
	if err := s.skipToObject(); err != nil {
		return nil, s.line, err
	}
	start := s.line
	cutShort := s.readFrame()
	object, line, err := s.parse(s.frame)
	if cutShort != nil && (err == nil || errors.Is(err, errNotClosed)) && !errors.Is(err, errRunsOn) {
		return nil, start, cutShort
	} else if err != nil {
		return nil, start, &Error{s.name, start + line, err}
	}
	if s.place != outside {
		s.place = afterItem
	}
	return object, start, nil
}

func (s *stream) skipToObject() error {
	for {
		r, _, err := s.in.ReadRune()
		switch {
		case err == io.EOF && s.place != outside:
			return s.errorf(s.line, `the array is not closed with "]"`)
		case err == io.EOF:
			return err
		case err != nil:
			return &Error{s.name, s.line, err}
		case r == '\n':
			s.line++
		case r == ' ' || r == '\t' || r == '\r':
		case r == '\uFEFF' && s.place == outside: // Files joined end to end keep their marks.
		case r == '{' && s.place != afterItem:
			return s.in.UnreadRune()
		case r == '[' && s.place == outside:
			s.place = arrayStart
		case r == ',' && s.place == afterItem:
			s.place = afterComma
		case r == ']' && (s.place == arrayStart || s.place == afterItem):
			s.place = outside
		case s.place == afterItem:
			return s.errorf(s.line, `expected "," or "]" after an item of the array, found %q`, r)
		case r == ']' && s.place == afterComma:
			return s.errorf(s.line, `JSON allows no comma before "]"`)
		default:
			return s.errorf(s.line, `expected a JSON object, starting with "{", found %q`, r)
		}
	}
}

// readFrame reads up to the brace that closes the object. It only finds the end;
// the parser judges what lies before it.
func (s *stream) readFrame() error {
	start, depth, inString, escaped := s.line, 0, false, false
	s.frame = s.frame[:0]
	for {
		b, err := s.in.ReadByte()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return &Error{s.name, s.line, err}
		}
		if s.frame = append(s.frame, b); len(s.frame) > access.MaxRequestBytes {
			return s.errorf(start, "the object is larger than the limit of 1 MiB")
		}
		switch {
		case b == '\n':
			if s.line++; inString {
				return nil
			}
		case inString:
			inString, escaped = escaped || b != '"', !escaped && b == '\\'
		case b == '"':
			inString = true
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			if depth--; depth == 0 {
				return nil
			}
		}
	}
}
