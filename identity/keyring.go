package identity

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"

	"github.com/wardpolicy/ward/internal/support/files"
)

const (
	// keyringFile is this folder's copy of what the replicas share.
	keyringFile    = "rotation.json"
	keyringVersion = 1
)

// keyring is the authorities that are in the bundle. It is never changed once made.
type keyring struct {
	sequence uint64
	line     []generation // Oldest first, and never empty.
	bundle   *x509bundle.Bundle
}

type generation struct {
	issuer
	SignsFrom time.Time `json:"signs_from"`
	// Waiting is true until Advance has reported that this authority has begun to sign.
	Waiting bool `json:"waiting,omitempty"`
	// Overlap is the longest with which any replica has run while it could sign.
	Overlap     time.Duration `json:"overlap_ns"`
	IssuedUntil time.Time     `json:"issued_until,omitzero"`
}

func newKeyring(domain spiffeid.TrustDomain, sequence uint64, line []generation) *keyring {
	bundle := x509bundle.New(domain)
	for _, g := range line {
		bundle.AddX509Authority(g.certificate)
	}
	return &keyring{sequence, line, bundle}
}

// signerIndex returns the index of the generation that signs at a time.
func signerIndex(line []generation, now time.Time) int {
	i := len(line) - 1
	for i > 0 && line[i].SignsFrom.After(now) {
		i--
	}
	return i
}

// sealedKeyring seals the certificates with the keys, so that whoever can write to
// the database still cannot add an authority.
type sealedKeyring struct {
	Version int    `json:"version"`
	Sealed  []byte `json:"sealed"`
}

type storedKeyring struct {
	Sequence uint64             `json:"sequence"`
	Line     []storedGeneration `json:"line"`
}

type storedGeneration struct {
	generation
	Certificate []byte `json:"certificate"`
	Key         []byte `json:"key"`
}

func (a *Authority) sealer() (cipher.AEAD, error) {
	first, ok := a.key.(*ecdsa.PrivateKey)
	if !ok {
		return nil, errors.New("the first authority's key is not ECDSA")
	}
	secret, err := first.Bytes()
	if err != nil {
		return nil, err
	}
	key, err := hkdf.Key(sha256.New, secret, nil, "ward keyring 1", 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func (a *Authority) seal(sequence uint64, line []generation) ([]byte, error) {
	stored := storedKeyring{Sequence: sequence}
	for _, g := range line {
		key, err := x509.MarshalPKCS8PrivateKey(g.key)
		if err != nil {
			return nil, err
		}
		stored.Line = append(stored.Line, storedGeneration{g, g.certificate.Raw, key})
	}
	plain, err := json.Marshal(stored)
	if err != nil {
		return nil, err
	}
	sealer, err := a.sealer()
	if err != nil {
		return nil, err
	}
	return json.Marshal(sealedKeyring{keyringVersion, sealer.Seal(nil, nil, plain, nil)})
}

func (a *Authority) unseal(content []byte) (*keyring, error) {
	var sealed sealedKeyring
	// A newer version's number is read even if its other fields do not fit.
	err := json.Unmarshal(content, &sealed)
	if sealed.Version > keyringVersion {
		return nil, fmt.Errorf("it has format version %d and this Ward reads version %d: use a newer Ward", sealed.Version, keyringVersion)
	}
	if err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	sealer, err := a.sealer()
	if err != nil {
		return nil, err
	}
	var stored storedKeyring
	plain, err := sealer.Open(nil, nil, sealed.Sealed, nil)
	if err != nil || json.Unmarshal(plain, &stored) != nil || len(stored.Line) == 0 {
		return nil, fmt.Errorf("it is damaged, or belongs with another %s", authorityFile)
	}
	var line []generation
	for _, g := range stored.Line {
		certificate, certificateErr := x509.ParseCertificate(g.Certificate)
		key, keyErr := x509.ParsePKCS8PrivateKey(g.Key)
		if err := errors.Join(certificateErr, keyErr); err != nil {
			return nil, err
		}
		g.issuer = issuer{certificate, key.(crypto.Signer)}
		line = append(line, g.generation)
	}
	return newKeyring(a.domain, stored.Sequence, line), nil
}

// reload reads the keyring that a server has copied to the data folder, and uses it if it is newer.
func (a *Authority) reload() error {
	a.adopting.Lock()
	defer a.adopting.Unlock()
	path := filepath.Join(a.dir, keyringFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot read the site's authority: %w", err)
	}
	ring, err := a.unseal(content)
	if err != nil {
		return fmt.Errorf("cannot use %q: %w; if you move it away, the server restores it from its store", path, err)
	}
	if ring.sequence > a.ring.Load().sequence {
		a.ring.Store(ring)
	}
	return nil
}

// ErrNotCopied marks a rotation that is in force, but that could not be copied to
// the data folder, where other processes look for it.
var ErrNotCopied = errors.New("cannot copy the authority's rotation to the data folder")

// Adopt puts in force what [Authority.Advance] made, once that is safely stored,
// and copies it to the data folder. It ignores one that is older than it has.
func (a *Authority) Adopt(shared []byte) error {
	ring, err := a.unseal(shared)
	if err != nil {
		return fmt.Errorf("cannot use the stored rotation of the authority: %w", err)
	}
	a.adopting.Lock()
	defer a.adopting.Unlock()
	if ring.sequence < a.ring.Load().sequence {
		return nil
	}
	a.ring.Store(ring)
	path := filepath.Join(a.dir, keyringFile)
	if copied, _ := os.ReadFile(path); bytes.Equal(copied, shared) {
		return nil
	}
	if err := files.Write(path, shared, privateFile); err != nil {
		return fmt.Errorf("%w: %w", ErrNotCopied, err)
	}
	return nil
}
