// Package text reads text as people save it, and shows it without letting it
// act on a terminal.
package text

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// Encoding is how a file's characters are stored.
type Encoding int

// The encodings that a file's first bytes can tell apart.
const (
	UTF8 Encoding = iota
	UTF8WithMark
	UTF16LittleEndian
	UTF16BigEndian
)

var marks = map[Encoding]string{UTF8WithMark: "\xef\xbb\xbf", UTF16LittleEndian: "\xff\xfe", UTF16BigEndian: "\xfe\xff"}

// ErrEncoding is matched by every error about a file's encoding.
var ErrEncoding = errors.New("save it as UTF-8")

func encodingError(fault string) error { return fmt.Errorf("%s; %w", fault, ErrEncoding) }

// NewReader returns r's text as UTF-8 without a byte-order mark. UTF-8 passes
// through unchecked, so that the caller can say where it is damaged.
func NewReader(r io.Reader) (io.Reader, Encoding, error) {
	in := bufio.NewReader(r)
	head, err := in.Peek(4)
	if err != nil && err != io.EOF {
		return nil, UTF8, err
	}
	if string(head) == "\xff\xfe\x00\x00" || string(head) == "\x00\x00\xfe\xff" {
		return nil, UTF8, encodingError("the file is UTF-32")
	}
	for encoding, mark := range marks {
		if !bytes.HasPrefix(head, []byte(mark)) {
			continue
		}
		if _, err := in.Discard(len(mark)); err != nil || encoding == UTF8WithMark {
			return in, encoding, err
		}
		return &utf16Reader{in: in, order: encoding.order()}, encoding, nil
	}
	if bytes.IndexByte(head, 0) >= 0 {
		return nil, UTF8, encodingError("the file has NUL bytes: it is binary, or UTF-16 without a byte-order mark")
	}
	return in, UTF8, nil
}

// Decode is NewReader for a whole file. It trims the white space around the text.
func Decode(saved []byte) ([]byte, error) {
	decoded, _, err := NewReader(bytes.NewReader(saved))
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(decoded)
	return bytes.TrimSpace(content), err
}

// Encode stores UTF-8 text in this encoding, with its mark.
func (e Encoding) Encode(s string) []byte {
	out := []byte(marks[e])
	if e == UTF8 || e == UTF8WithMark {
		return append(out, s...)
	}
	for _, unit := range utf16.Encode([]rune(s)) {
		out = e.order().AppendUint16(out, unit)
	}
	return out
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

func (e Encoding) order() byteOrder {
	if e == UTF16BigEndian {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

// utf16Reader refuses damaged text, which x/text's decoder would turn into
// U+FFFD and so into another name.
type utf16Reader struct {
	in      *bufio.Reader
	order   byteOrder
	scratch [2]byte
	decoded []byte
	err     error
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	for u.err == nil && len(u.decoded) < len(p) && (len(u.decoded) == 0 || u.in.Buffered() > 0) {
		var r rune
		if r, u.err = u.readRune(); u.err == nil {
			u.decoded = utf8.AppendRune(u.decoded, r)
		}
	}
	if len(u.decoded) == 0 {
		return 0, u.err
	}
	n := copy(p, u.decoded)
	u.decoded = append(u.decoded[:0], u.decoded[n:]...)
	return n, nil
}

func (u *utf16Reader) readRune() (rune, error) {
	first, err := u.readUnit()
	if err != nil || !utf16.IsSurrogate(first) {
		return first, err
	}
	second, err := u.readUnit()
	if err != nil && err != io.EOF {
		return 0, err
	}
	if r := utf16.DecodeRune(first, second); r != utf8.RuneError {
		return r, nil
	}
	return 0, encodingError("the UTF-16 text has half of a surrogate pair")
}

func (u *utf16Reader) readUnit() (rune, error) {
	if _, err := io.ReadFull(u.in, u.scratch[:]); err == io.ErrUnexpectedEOF {
		return 0, encodingError("the UTF-16 text ends in the middle of a character")
	} else if err != nil {
		return 0, err
	}
	return rune(u.order.Uint16(u.scratch[:])), nil
}
