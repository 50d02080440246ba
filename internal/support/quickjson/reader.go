// Package quickjson reads and writes the usual requests and decisions without
// reflection. It has no errors: it gives up on whatever is wrong or unusual, and its
// caller then turns to a general decoder or encoder, which alone defines the format.
package quickjson

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// maxDepth bounds an attribute's value. It is far below the limit on nesting, which
// is therefore not this package's to enforce.
const maxDepth = 16

// Reader reads strict JSON. The strings that it returns are parts of its text.
type Reader struct {
	text   string
	at     int
	gaveUp bool
}

// NewReader returns a reader at the start of a text.
func NewReader(text string) Reader { return Reader{text: text} }

// GiveUp ends the reading: each loop stops, and all that follows is empty.
func (r *Reader) GiveUp() { r.at, r.gaveUp = len(r.text), true }

// Done reports whether the whole text was read. If not, nothing read may be used.
func (r *Reader) Done() bool {
	r.peek()
	return !r.gaveUp && r.at == len(r.text)
}

// Offset counts the bytes that have been read.
func (r *Reader) Offset() int { return r.at }

// peek skips white space, and returns the next byte, or 0 at the end.
func (r *Reader) peek() byte {
	for ; r.at < len(r.text); r.at++ {
		if c := r.text[r.at]; c > ' ' || c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c
		}
	}
	return 0
}

func (r *Reader) take(c byte) bool {
	if r.peek() != c {
		return false
	}
	r.at++
	return true
}

func (r *Reader) want(c byte) {
	if !r.take(c) {
		r.GiveUp()
	}
}

// next moves to the item of a list or an object that has so many before it, and
// reports whether there is one.
func (r *Reader) next(before int, opening, closing byte) bool {
	if before == 0 {
		r.want(opening)
	}
	if r.take(closing) {
		return false
	}
	if before > 0 {
		r.want(',')
	}
	return !r.gaveUp
}

// Item moves to a list's item number n, counted from 0, or else past the list's end.
func (r *Reader) Item(n int) bool { return r.next(n, '[', ']') }

// Fields is a place in an object that has a few known fields.
type Fields struct {
	// Name is that of the field whose value comes next.
	Name  string
	count int
	seen  [8]string
}

// Field moves to an object's next field, or else past its end. It gives up on a
// repeated one.
func (r *Reader) Field(f *Fields) bool {
	if !r.next(f.count, '{', '}') {
		return false
	}
	f.Name = r.key()
	for _, seen := range f.seen[:f.count] {
		if seen == f.Name {
			r.GiveUp()
		}
	}
	if r.gaveUp || f.count == len(f.seen) {
		r.GiveUp()
		return false
	}
	f.seen[f.count] = f.Name
	f.count++
	return true
}

func (r *Reader) key() string {
	name := r.Text()
	r.want(':')
	return name
}

// plain marks the ASCII characters that stand for themselves in a string.
var plain = func() (plain [256]bool) {
	for c := ' '; c <= '~'; c++ {
		plain[c] = c != '"' && c != '\\'
	}
	return plain
}()

// Text reads a string.
func (r *Reader) Text() string {
	r.want('"')
	rest, end := r.text[r.at:], 0
	for end < len(rest) && plain[rest[end]] {
		end++
	}
	if end < len(rest) && rest[end] == '"' {
		r.at += end + 1
		return rest[:end]
	}
	escaped := false
	for ; end < len(rest) && rest[end] != '"' && rest[end] >= ' '; end++ {
		if rest[end] == '\\' {
			escaped = true
			end++
		}
	}
	if end >= len(rest) || rest[end] != '"' || !utf8.ValidString(rest[:end]) {
		r.GiveUp()
		return ""
	}
	r.at += end + 1
	if escaped {
		return r.unescape(rest[:end])
	}
	return rest[:end]
}

// unescape gives up on a surrogate, even one of a pair.
func (r *Reader) unescape(s string) string {
	const written, meant = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	out := make([]byte, 0, len(s))
	for {
		before, after, found := strings.Cut(s, `\`)
		out = append(out, before...)
		if !found {
			return string(out)
		}
		if i := strings.IndexByte(written, after[0]); i >= 0 {
			out, s = append(out, meant[i]), after[1:]
			continue
		}
		code, err := strconv.ParseUint(after[1:min(5, len(after))], 16, 16)
		if after[0] != 'u' || len(after) < 5 || err != nil || utf16.IsSurrogate(rune(code)) {
			r.GiveUp()
			return ""
		}
		out, s = utf8.AppendRune(out, rune(code)), after[5:]
	}
}

// Object reads an object of any values, as package json would into a map.
func (r *Reader) Object() map[string]any { return r.object(0) }

func (r *Reader) object(depth int) map[string]any {
	members := map[string]any{}
	for n := 0; r.next(n, '{', '}'); n++ {
		name := r.key()
		members[name] = r.value(depth + 1)
		if len(members) == n {
			r.GiveUp() // The name is repeated.
		}
	}
	return members
}

func (r *Reader) value(depth int) any {
	if depth > maxDepth {
		r.GiveUp()
	}
	switch r.peek() {
	case '"':
		return r.Text()
	case '{':
		return r.object(depth)
	case '[':
		items := make([]any, 0, 4)
		for r.Item(len(items)) {
			items = append(items, r.value(depth+1))
		}
		return items
	case 't':
		r.word("true")
		return true
	case 'f':
		r.word("false")
		return false
	case 'n':
		r.word("null")
		return nil
	}
	return r.number()
}

func (r *Reader) word(word string) {
	if end := r.at + len(word); end <= len(r.text) && r.text[r.at:end] == word {
		r.at = end
	} else {
		r.GiveUp()
	}
}

// number leaves an exponent unread, so that the reader gives up at it.
func (r *Reader) number() float64 {
	start := r.at
	r.skip('-')
	if !r.skip('0') {
		r.digits()
	}
	if r.skip('.') {
		r.digits()
	}
	n, err := strconv.ParseFloat(r.text[start:r.at], 64)
	if err != nil {
		r.GiveUp()
	}
	return n
}

func (r *Reader) skip(c byte) bool {
	if r.at == len(r.text) || r.text[r.at] != c {
		return false
	}
	r.at++
	return true
}

func (r *Reader) digits() {
	start := r.at
	for r.at < len(r.text) && r.text[r.at]-'0' <= 9 {
		r.at++
	}
	if r.at == start {
		r.GiveUp()
	}
}
