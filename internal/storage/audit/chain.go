package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strconv"
)

// A line is {"v":1,"seq":N,…,"hash":"HEX"}. Its hash is the SHA-256 of the hash
// before it, or of 32 zero bytes, followed by the line up to `,"hash"`.
const (
	lineStart = `{"v":1,"seq":`
	hashStart = `,"hash":"`
	lineEnd   = `"}`
)

// Head is the end of a chain. The zero value is that of an empty log.
type Head struct {
	Seq  uint64
	Hash [sha256.Size]byte
}

// Extend appends a record's line, without its line end, and returns the new head.
func (h Head) Extend(out []byte, body Body) ([]byte, Head) {
	start := len(out)
	out = strconv.AppendUint(append(out, lineStart...), h.Seq+1, 10)
	out = append(append(out, ','), body[1:len(body)-1]...)
	next := Head{h.Seq + 1, h.hashWith(out[start:])}
	return append(hex.AppendEncode(append(out, hashStart...), next.Hash[:]), lineEnd...), next
}

func (h Head) hashWith(content []byte) (sum [sha256.Size]byte) {
	digest := sha256.New()
	digest.Write(h.Hash[:])
	digest.Write(content)
	digest.Sum(sum[:0])
	return sum
}

var (
	errNotARecord = errors.New("this line is not a record")
	// ErrNewerFormat is for data that a later release wrote.
	ErrNewerFormat = errors.New("it is in a format that this release does not know; use a newer ward")
)

// link is what a line says of its own place in the chain.
type link struct {
	Head
	content []byte
}

func split(line []byte) (l link, err error) {
	rest, ok := bytes.CutPrefix(line, []byte(lineStart))
	if !ok && bytes.HasPrefix(line, []byte(`{"v":`)) && !bytes.HasPrefix(line, []byte(`{"v":1,`)) && !bytes.HasPrefix(line, []byte(`{"v": `)) {
		return l, ErrNewerFormat
	}
	digits, _, _ := bytes.Cut(rest, []byte(","))
	end := len(line) - len(lineEnd) - hex.EncodedLen(sha256.Size) - len(hashStart)
	if !ok || end < len(lineStart) || !bytes.HasPrefix(line[end:], []byte(hashStart)) || !bytes.HasSuffix(line, []byte(lineEnd)) {
		return l, errNotARecord
	}
	written := line[end+len(hashStart) : len(line)-len(lineEnd)]
	l.Seq, err = strconv.ParseUint(string(digits), 10, 64)
	if _, hashErr := hex.Decode(l.Hash[:], written); err != nil || hashErr != nil || bytes.ContainsAny(written, "ABCDEF") {
		return l, errNotARecord
	}
	l.content = line[:end]
	return l, nil
}

// HeadOf returns the head that a line claims to be.
func HeadOf(line []byte) (Head, error) {
	l, err := split(line)
	return l.Head, err
}

// Follow returns the head after a line, or why the line cannot come next.
func (h Head) Follow(line []byte) (Head, error) {
	l, err := split(line)
	switch want := h.Seq + 1; {
	case err != nil:
		return h, err
	case l.Seq == want+1:
		err = errors.New("record " + number(want) + " is missing here: it was removed or moved")
	case l.Seq > want:
		err = errors.New("records " + number(want) + " to " + number(l.Seq-1) + " are missing here: they were removed or moved")
	case l.Seq < want:
		err = errors.New("record " + number(l.Seq) + " is out of order: it follows record " + number(h.Seq))
	case l.Hash != h.hashWith(l.content):
		err = errors.New("record " + number(l.Seq) + " does not match its hash: it, or the hash before it, was edited")
	}
	return l.Head, err
}

func number(n uint64) string { return strconv.FormatUint(n, 10) }
