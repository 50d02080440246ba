package audit

import (
	"bytes"
	"time"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Term is the hash of something by which a record can be looked up. Indexes store terms,
// so a change to how they are made needs a new version of those formats.
type Term uint64

// field keeps apart the terms of a person and of a resource that have the same id.
type field uint64

const (
	byID field = iota + 1
	bySubject
	byResource
	byAbout
	byKind
)

const fieldSpacing = 0x9e3779b97f4a7c15

func (f field) term(value []byte) Term { return Term(xxhash.Sum64(value) + uint64(f)*fieldSpacing) }

// add leaves out an empty value, for which no filter can ask.
func (f field) add(terms []Term, value []byte) []Term {
	if len(value) == 0 {
		return terms
	}
	return append(terms, f.term(value))
}

// AppendTerms appends the terms of the record's id, its people, its resource's type and id,
// whom it is about, and its kind unless it is a decision. No attribute has a term.
func (r *Record) AppendTerms(terms []Term) []Term {
	subjects, resource := r.about()
	terms = byID.add(terms, []byte(r.ID))
	if r.Kind != KindDecision {
		terms = byKind.add(terms, []byte(r.Kind))
	}
	terms = byAbout.add(terms, []byte(text.NFC(r.About)))
	for _, subject := range subjects {
		terms = bySubject.add(terms, []byte(subject))
	}
	return byResource.add(byResource.add(terms, []byte(resource.Type)), []byte(resource.ID))
}

// AppendLineTerms gives what [Record.AppendTerms] gives for a line's record, and the record's
// time. For the usual decision it is many times quicker than parsing the line.
func AppendLineTerms(terms []Term, line []byte) ([]Term, time.Time, error) {
	if more, at, ok := skimTerms(terms, line); ok {
		return more, at, nil
	}
	record, err := Parse(line)
	if err != nil {
		return terms, time.Time{}, err
	}
	return record.AppendTerms(terms), record.Time, nil
}

// skimTerms reads a decision whose fields are in the order in which Ward writes them.
func skimTerms(terms []Term, line []byte) (_ []Term, at time.Time, ok bool) {
	s := skimmer{rest: line[max(0, bytes.Index(line, []byte(`,"id":"`))):]}
	terms = byID.add(terms, s.text(`,"id":"`))
	instant := s.text(`,"time":"`)
	s.expect(`,"kind":"decision"`)
	for _, name := range [...]string{`,"caller":"`, `,"via":"`, `,"revision":"`, `,"api":"`, `,"request_id":"`, `,"function_role":"`, `,"trace_id":"`} {
		if s.has(name) {
			s.text(name)
		}
	}
	if s.has(`,"about":"`) {
		terms = byAbout.add(terms, []byte(text.NFC(string(s.text(`,"about":"`)))))
	}
	terms = bySubject.add(terms, s.text(`,"request":{"subject":{"id":"`))
	s.closeObject()
	terms = byResource.add(terms, s.text(`,"resource":{"type":"`))
	terms = byResource.add(terms, s.text(`,"id":"`))
	ok = !s.gaveUp && at.UnmarshalText(instant) == nil
	return terms, at, ok
}

// skimmer reads JSON of a known shape, and gives up on anything else.
type skimmer struct {
	rest   []byte
	gaveUp bool
}

func (s *skimmer) has(start string) bool {
	return len(s.rest) >= len(start) && string(s.rest[:len(start)]) == start
}

func (s *skimmer) expect(start string) {
	if !s.has(start) {
		s.rest, s.gaveUp = nil, true
		return
	}
	s.rest = s.rest[len(start):]
}

// text reads the string that start opens, if it needs no decoding.
func (s *skimmer) text(start string) []byte {
	s.expect(start)
	end := bytes.IndexByte(s.rest, '"')
	if end < 0 || bytes.IndexByte(s.rest[:end], '\\') >= 0 || !utf8.Valid(s.rest[:end]) {
		s.rest, s.gaveUp = nil, true
		return nil
	}
	value := s.rest[:end]
	s.rest = s.rest[end+1:]
	return value
}

// closeObject skips the rest of the object that is open.
func (s *skimmer) closeObject() {
	depth, quoted := 1, false
	for i := 0; i < len(s.rest); i++ {
		switch c := s.rest[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\':
			i++
		case c == '{' && !quoted:
			depth++
		case c == '}' && !quoted:
			depth--
			if depth == 0 {
				s.rest = s.rest[i+1:]
				return
			}
		}
	}
	s.rest, s.gaveUp = nil, true
}
