// Package jsonin reads files of requests and grants as people save them: JSON
// Lines, pretty-printed objects or an array, in UTF-8 or UTF-16, of any length.
package jsonin

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"sync"

	"github.com/wardpolicy/ward/internal/support/text"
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

// Frame is the text of one of a file's objects. Finding it is quick, and reading it,
// which is not, can be left to any goroutine.
type Frame struct {
	file, text string
	line       int
	// cutShort is why the text may lack its end.
	cutShort error
}

// Size is the length of the frame's text.
func (f Frame) Size() int { return len(f.text) }

// Frames yields a file's frames in order. It ends after the first error. What follows
// a frame that cannot be read means nothing.
func Frames(name string, r io.Reader) iter.Seq2[Frame, error] {
	return func(yield func(Frame, error) bool) {
		s, err := newStream(name, r)
		for err == nil {
			if err = s.skipToObject(); err != nil {
				break
			}
			frame := Frame{file: name, line: s.line}
			frame.cutShort = s.readFrame()
			frame.text = string(s.frame)
			if !yield(frame, nil) || frame.cutShort != nil {
				return
			}
			if s.place != outside {
				s.place = afterItem
			}
		}
		if err != io.EOF {
			yield(Frame{}, err)
		}
	}
}

var parsers = sync.Pool{New: func() any { return new(parser) }}

// decodeFrame parses a frame, and gives any fault its line.
func decodeFrame[T any](f Frame, decode func(object map[string]any) (T, error)) (none T, _ error) {
	p := parsers.Get().(*parser)
	defer parsers.Put(p)
	object, line, err := p.parse([]byte(f.text))
	if f.cutShort != nil && (err == nil || errors.Is(err, errNotClosed)) && !errors.Is(err, errRunsOn) {
		return none, f.cutShort
	}
	if err != nil {
		return none, &Error{f.file, f.line + line, err}
	}
	value, err := decode(object)
	if err != nil {
		return none, &Error{f.file, f.line, err}
	}
	return value, nil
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
	start, end := s.line, frameEnd{}
	s.frame = s.frame[:0]
	for {
		if _, err := s.in.Peek(1); err == io.EOF {
			return nil
		} else if err != nil {
			return &Error{s.name, s.line, err}
		}
		buffered, _ := s.in.Peek(min(s.in.Buffered(), access.MaxRequestBytes+1-len(s.frame)))
		n, found := end.find(buffered)
		s.frame, s.line = append(s.frame, buffered[:n]...), s.line+bytes.Count(buffered[:n], []byte("\n"))
		_, _ = s.in.Discard(n) // They are buffered.
		if len(s.frame) > access.MaxRequestBytes {
			return s.errorf(start, "the object is larger than the limit of 1 MiB")
		}
		if found {
			return nil
		}
	}
}

// frameEnd is how far the search for an object's end has come.
type frameEnd struct {
	depth             int
	inString, escaped bool
}

var telling = [256]bool{'\n': true, '"': true, '\\': true, '{': true, '}': true, '[': true, ']': true}

// find returns how much of the next text is the object's. A line end within a string
// ends it too.
func (e *frameEnd) find(text []byte) (n int, found bool) {
	depth, inString, escaped := e.depth, e.inString, e.escaped
	for i, b := range text {
		switch {
		case !telling[b]:
			escaped = false
		case b == '\n':
			if inString {
				return i + 1, true
			}
		case inString:
			inString, escaped = escaped || b != '"', !escaped && b == '\\'
		case b == '"':
			inString = true
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			depth--
			if depth == 0 {
				return i + 1, true
			}
		}
	}
	*e = frameEnd{depth, inString, escaped}
	return len(text), false
}
