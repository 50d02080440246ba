package pep

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/wardpolicy/ward/spec/access"
)

// ErrBadCursor is matched by the [Refusal] of a cursor that is damaged, that belongs to another
// subject or list, or that was made under another key. The caller can start again from the first page.
var ErrBadCursor = errors.New("the cursor is not one of this list's")

const (
	minCursorKeyBytes = 32
	// cursorBlock is the size to which a row's key is rounded up, so that its length does not show.
	cursorBlock = 64
	// cursorKeyEnd stands between the key and the zeros that pad it.
	cursorKeyEnd = 0x80
)

// WithCursorKey sets the secret that seals the cursors of [ReleasePage]. Give every replica of a
// service the same one. By default each guard makes its own, and so refuses the cursors of another
// guard, or from before a restart. It panics on a secret of less than 32 bytes.
func WithCursorKey(secret []byte) Option {
	return func(g *Guard) {
		if len(secret) < minCursorKeyBytes {
			panic(fmt.Sprintf("pep: a cursor key needs at least %d random bytes, not %d", minCursorKeyBytes, len(secret)))
		}
		g.cursors = newCursors(secret)
	}
}

// cursors seals a row's key. The row may have been denied, or released without its id.
type cursors struct{ aead cipher.AEAD }

func randomCursors() cursors { return newCursors([]byte(rand.Text())) }

func newCursors(secret []byte) cursors {
	key := sha256.Sum256(append([]byte("ward cursor 1\n"), secret...))
	block, _ := aes.NewCipher(key[:])              // The key's size is valid.
	aead, _ := cipher.NewGCMWithRandomNonce(block) // The block is AES.
	return cursors{aead}
}

// listOf names the list to which a cursor is bound.
func listOf(request access.Request) []byte {
	return fmt.Appendf(nil, "%q %q %q %q", request.Subject.ID, request.Subject.Organisation, request.Resource.Type, request.Operation)
}

func (c cursors) seal(request access.Request, key string) string {
	padded := make([]byte, (len(key)/cursorBlock+1)*cursorBlock)
	copy(padded, key)
	padded[len(key)] = cursorKeyEnd
	return base64.RawURLEncoding.EncodeToString(c.aead.Seal(nil, nil, padded, listOf(request)))
}

// open returns "" for the empty cursor, which is the first page's.
func (c cursors) open(request access.Request, cursor string) (key string, _ *Refusal) {
	if cursor == "" {
		return "", nil
	}
	sealed, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil {
		return "", denied(ErrBadCursor)
	}
	padded, err := c.aead.Open(nil, nil, sealed, listOf(request))
	if err != nil {
		return "", denied(ErrBadCursor)
	}
	return string(padded[:bytes.LastIndexByte(padded, cursorKeyEnd)]), nil
}
