package audit

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Checkpoint is a signed statement that a site's log had a certain head.
type Checkpoint struct {
	Site string
	Head
	Time time.Time
	// Seal marks the one that closes a segment, so that it cannot pass for the newest.
	Seal bool
	// Cut repeats that of the newest record, in the seal that puts it in force. A folder of
	// archives has it in a seal of the last archived record.
	Cut *Cut
}

const (
	checkpointTitle  = "ward audit checkpoint "
	checkpointFormat = checkpointTitle + "1\nsite %q\nrecords %d\nhash %s\ntime %s\n"
	sealLine         = "closes a segment\n"
	cutStart         = "cut "
	keyName          = "ward-audit"
)

// Key signs a server's checkpoints, with Ed25519.
type Key struct {
	signer note.Signer
	// Public verifies them.
	Public string
}

// GenerateKey returns a new private key and its public half, as text.
func GenerateKey() (private, public string, err error) { return note.GenerateKey(nil, keyName) }

// ParseKey reads what GenerateKey returned.
func ParseKey(private, public string) (*Key, error) {
	signer, err := note.NewSigner(strings.TrimSpace(private))
	if err != nil {
		return nil, err
	}
	key := &Key{signer, strings.TrimSpace(public)}
	if _, err := OpenCheckpoint(key.Sign(Checkpoint{}), []string{key.Public}); err != nil {
		return nil, errors.New("the private key and the public one are not a pair")
	}
	return key, nil
}

// IsPublicKey reports whether s has the form of a public key.
func IsPublicKey(s string) bool {
	_, err := note.NewVerifier(s)
	return err == nil
}

// Sign writes a checkpoint as a signed note.
func (k *Key) Sign(c Checkpoint) []byte {
	statement := fmt.Sprintf(checkpointFormat, c.Site, c.Seq, hex.EncodeToString(c.Hash[:]), c.Time.UTC().Format(time.RFC3339))
	if c.Cut != nil {
		stated, _ := json.Marshal(c.Cut) // Its times were read from JSON.
		statement += cutStart + string(stated) + "\n"
	}
	if c.Seal {
		statement += sealLine
	}
	signed, err := note.Sign(&note.Note{Text: statement}, k.signer)
	if err != nil {
		panic(err) // The text ends in a line end and Ed25519 cannot fail.
	}
	return signed
}

// OpenCheckpoint reads a checkpoint that one of the public keys has signed.
func OpenCheckpoint(signed []byte, keys []string) (c Checkpoint, err error) {
	var verifiers []note.Verifier
	seen := map[string]bool{}
	for _, key := range keys {
		if verifier, err := note.NewVerifier(key); err == nil && !seen[key] {
			seen[key], verifiers = true, append(verifiers, verifier)
		}
	}
	opened, err := note.Open(signed, note.VerifierList(verifiers...))
	if _, unknownKey := errors.AsType[*note.UnverifiedNoteError](err); unknownKey {
		return c, errors.New("the checkpoint is not signed by a trusted key")
	} else if err != nil {
		return c, fmt.Errorf("the checkpoint is damaged or forged: %s", text.Shorten(err.Error(), 200))
	}
	return parseCheckpoint(opened.Text)
}

// UnverifiedCheckpoint reads what a checkpoint claims, whoever has signed it.
func UnverifiedCheckpoint(signed []byte) (Checkpoint, error) {
	_, err := note.Open(signed, note.VerifierList())
	if unverified, ok := errors.AsType[*note.UnverifiedNoteError](err); ok {
		return parseCheckpoint(unverified.Note.Text)
	}
	return Checkpoint{}, errors.New("the checkpoint is damaged")
}

func parseCheckpoint(statement string) (c Checkpoint, err error) {
	var hash, instant string
	_, scanErr := fmt.Sscanf(statement, checkpointFormat, &c.Site, &c.Seq, &hash, &instant)
	sum, hashErr := hex.DecodeString(hash)
	if c.Time, err = time.Parse(time.RFC3339, instant); errors.Join(scanErr, hashErr, err) != nil || copy(c.Hash[:], sum) != len(c.Hash) {
		return c, fmt.Errorf("cannot read the checkpoint: %w", ErrNewerFormat)
	}
	c.Seal = strings.HasSuffix(statement, sealLine)
	if _, rest, found := strings.Cut(statement, "\n"+cutStart); found {
		stated, _, _ := strings.Cut(rest, "\n")
		if json.Unmarshal([]byte(stated), &c.Cut) != nil {
			return c, fmt.Errorf("cannot read the checkpoint: %w", ErrNewerFormat)
		}
	}
	return c, nil
}

func statesCut(signed []byte) bool { return bytes.Contains(signed, []byte("\n"+cutStart)) }

// Tidy undoes what mail and editors do to an exported checkpoint or key.
func Tidy(saved []byte) ([]byte, error) {
	decoded, err := text.Decode(saved)
	var tidy []byte
	for line := range bytes.Lines(decoded) {
		tidy = append(append(tidy, bytes.TrimSpace(line)...), '\n')
	}
	return tidy, err
}
