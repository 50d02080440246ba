// Package passwords is the file of Argon2id hashes by which a site can sign its people in.
package passwords

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"

	"github.com/wardpolicy/ward/internal/support/text"
)

// The bounds on a new password.
const (
	minLength = 8
	MaxBytes  = 1024
)

// cost is Argon2id's parameters.
type cost struct {
	kibibytes, passes uint32
	lanes             uint8
}

// defaultCost takes one core, so that a sign-in leaves the others to decisions.
var defaultCost = cost{kibibytes: 19 << 10, passes: 2, lanes: 1}

// The most that a hash in the file may ask of the PDP.
const (
	maxKibibytes = 256 << 10
	maxPasses    = 16
	maxLanes     = 16
)

type hash struct {
	cost
	salt, key []byte
}

const costFormat = "m=%d,t=%d,p=%d"

var phc = base64.RawStdEncoding.Strict()

func newHash(password string) (hash, error) {
	switch {
	case !utf8.ValidString(password):
		return hash{}, errors.New("the password is not UTF-8")
	case utf8.RuneCountInString(text.NFC(password)) < minLength || len(password) > MaxBytes:
		return hash{}, fmt.Errorf("a password has at least %d characters, and at most %d bytes", minLength, MaxBytes)
	}
	h := decoy(defaultCost)
	h.key = h.derive(password)
	return h, nil
}

// decoy is a hash that no password matches.
func decoy(c cost) hash {
	h := hash{c, make([]byte, 16), make([]byte, 32)}
	rand.Read(h.salt)
	rand.Read(h.key)
	return h
}

func (h hash) derive(password string) []byte {
	return argon2.IDKey([]byte(text.NFC(password)), h.salt, h.passes, h.kibibytes, h.lanes, uint32(len(h.key)))
}

func (h hash) matches(password string) bool {
	return subtle.ConstantTimeCompare(h.derive(password), h.key) == 1
}

// stamp differs for each hash. Without the salt it is of no use in guessing the password.
func (h hash) stamp() string {
	digest := sha256.Sum256([]byte(h.String()))
	return phc.EncodeToString(digest[:12])
}

// String writes the PHC string format.
func (h hash) String() string {
	return fmt.Sprintf("$argon2id$v=19$"+costFormat+"$%s$%s", h.kibibytes, h.passes, h.lanes, phc.EncodeToString(h.salt), phc.EncodeToString(h.key))
}

// parseHash never quotes its input, which may be a password in the wrong place.
func parseHash(written string) (h hash, err error) {
	parts := strings.Split(written, "$")
	if len(parts) == 6 {
		// Whatever does not parse is not written back the same.
		_, _ = fmt.Sscanf(parts[3], costFormat, &h.kibibytes, &h.passes, &h.lanes)
		h.salt, _ = phc.DecodeString(parts[4])
		h.key, _ = phc.DecodeString(parts[5])
	}
	switch {
	case h.String() != written:
		return h, errors.New("the hash is not $argon2id$v=19$m=…,t=…,p=…$SALT$KEY")
	case len(h.salt) < 8 || len(h.key) < 16 || len(h.key) > 64:
		return h, errors.New("a hash has a salt of 8 bytes or more, and a key of 16 to 64")
	case h.passes < 1 || h.passes > maxPasses || h.lanes < 1 || h.lanes > maxLanes || h.kibibytes < 8*uint32(h.lanes) || h.kibibytes > maxKibibytes:
		return h, fmt.Errorf("the hash's cost is too low, or over the limit of "+costFormat, maxKibibytes, maxPasses, maxLanes)
	}
	return h, nil
}
