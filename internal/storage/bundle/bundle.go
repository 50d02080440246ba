// Package bundle is the network's global layer as one signed file: its format and
// keys, how it is fetched and kept, and how it joins a site's own layer.
package bundle

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	magic = "ward bundle "
	// A bundle takes the later version only if it has CSV files, so that older sites can read any other.
	plainVersion, versionWithTables = "1", "2"

	maxBytes = 64 << 20
	maxFiles = 10_000
	// maxSerial is the last number that JSON readers and metrics hold exactly.
	maxSerial = 1<<53 - 1
)

// ErrTooLarge is the error of a bundle that is past the limit.
var ErrTooLarge = errors.New("the bundle is larger than the limit of 64 MiB")

// Bundle is one edition of the global layer.
type Bundle struct {
	Serial uint64
	Built  time.Time
	// Files are the global layer.
	Files []model.SourceFile
	// Digest is of the files and the invariants alone, so signing them again makes the same bundle.
	Digest string
	// Key names the key that signed it.
	Key string

	signed []byte
	// carrier is the text of the file that holds the invariants, if there is one.
	carrier string
	// The files are parsed once, so that an edit to a site's own does not compile them again.
	parsing    sync.Once
	parsed     *syntax.Folder
	unparsable error
}

// header is the line after the version. A line for each file follows it.
type header struct {
	Serial uint64    `json:"serial"`
	Built  time.Time `json:"built"`
}

// ParseSerial reads a serial number, which is decimal even after a zero.
func ParseSerial(s string) (uint64, error) {
	serial, err := strconv.ParseUint(s, 10, 64)
	if err != nil || serial < 1 || serial > maxSerial {
		return 0, fmt.Errorf("a serial is a whole number from 1 to %d, not %s", uint64(maxSerial), text.Quote(s))
	}
	return serial, nil
}

// Sign makes a bundle's file, which is a signed note.
func Sign(files []model.SourceFile, serial uint64, built time.Time, key note.Signer) ([]byte, error) {
	version := plainVersion
	if slices.ContainsFunc(files, func(file model.SourceFile) bool { return !isPolicyFile(file.Path) }) {
		version = versionWithTables
	}
	body := bytes.NewBufferString(magic + version + "\n")
	err := text.WriteJSONLine(body, header{serial, built.UTC().Truncate(time.Second)})
	for _, file := range files {
		err = errors.Join(err, text.WriteJSONLine(body, file))
	}
	if err != nil {
		return nil, err
	}
	signed, err := note.Sign(&note.Note{Text: body.String()}, key)
	if err != nil {
		return nil, err
	}
	// What no site could read must not be published.
	_, err = Inspect(signed)
	return signed, err
}

// Open returns a bundle that one of the keys has signed. It does not decode any other.
func Open(data []byte, keys Keys) (*Bundle, error) { return open(data, keys, true) }

// Inspect reads a bundle without checking its signature, so only to show it.
func Inspect(data []byte) (*Bundle, error) { return open(data, nil, false) }

func open(data []byte, keys Keys, verify bool) (*Bundle, error) {
	data, err := asWritten(data)
	if err != nil {
		return nil, err
	}
	opened, err := note.Open(data, note.VerifierList(keys...))
	var signature note.Signature
	unverified, unknownKey := errors.AsType[*note.UnverifiedNoteError](err)
	switch _, mismatch := errors.AsType[*note.InvalidSignatureError](err); {
	case unknownKey:
		opened, signature = unverified.Note, unverified.Note.UnverifiedSigs[0]
	case mismatch:
		return nil, errors.New("the bundle does not match its signature: it is damaged or forged")
	case err != nil:
		return nil, errors.New("the bundle is damaged: it is cut short, or its signature cannot be read")
	default:
		signature = opened.Sigs[0]
	}
	b := &Bundle{Key: keyID(signature.Name, signature.Hash), signed: data}
	if unknownKey && verify {
		return nil, fmt.Errorf("the bundle's signature is by the key %s, which is not trusted", text.Quote(b.Key))
	}
	if err := b.decode(opened.Text); err != nil {
		return nil, fmt.Errorf("the bundle is not valid: %w", err)
	}
	return b, nil
}

// asWritten undoes what git, mail and editors do to a text file.
func asWritten(data []byte) ([]byte, error) {
	if len(data) > maxBytes {
		return nil, ErrTooLarge
	} else if len(data) == 0 {
		return nil, errors.New("the bundle is empty")
	}
	data, err := text.Decode(data)
	if err != nil || !bytes.HasPrefix(data, []byte(magic)) {
		return nil, errors.New(`this is not a bundle, or is damaged: "ward bundle build" makes one`)
	}
	lines := make([]byte, 0, len(data)+1)
	for line := range bytes.Lines(data) {
		lines = append(append(lines, bytes.TrimRight(line, " \t\r\n")...), '\n')
	}
	data = lines
	if found, _, _ := bytes.Cut(data[len(magic):], []byte("\n")); string(found) != plainVersion && string(found) != versionWithTables {
		return nil, fmt.Errorf("the bundle's format is %q, and this ward reads up to format %s: it is damaged, or ward needs upgrading", found[:min(len(found), 10)], versionWithTables)
	}
	return data, nil
}

func (b *Bundle) decode(body string) error {
	first, body, _ := strings.Cut(body, "\n")
	lines := json.NewDecoder(strings.NewReader(body))
	lines.DisallowUnknownFields()
	var head header
	if err := lines.Decode(&head); err != nil {
		return err
	}
	if head.Serial < 1 || head.Serial > maxSerial || !text.InTimeRange(head.Built) {
		return errors.New("its serial or its time is out of range")
	}
	b.Serial, b.Built = head.Serial, head.Built
	digest := sha256.New()
	for {
		var file model.SourceFile
		if err := lines.Decode(&file); err == io.EOF {
			break
		} else if err != nil {
			return err
		}
		b.Files = append(b.Files, file)
		if len(b.Files) > maxFiles {
			return errors.New("it has more than the limit of 10,000 files")
		}
		fmt.Fprintf(digest, "%d %s %d %s", len(file.Path), file.Path, len(file.Text), file.Text)
	}
	b.Digest = hex.EncodeToString(digest.Sum(nil)[:16])
	if err := checkPaths(b.Files, first == magic+versionWithTables); err != nil {
		return err
	}
	return b.setCarrierAside()
}

func isPolicyFile(name string) bool { return strings.HasSuffix(strings.ToLower(name), ".hcl") }

// checkPaths allows only what can be read as a file of the global layer, and
// stays under global/ when a revision is restored on any system.
func checkPaths(files []model.SourceFile, withTables bool) error {
	if len(files) == 0 {
		return errors.New("it has no files")
	}
	seen := map[string]bool{}
	for _, file := range files {
		name, lower := file.Path, strings.ToLower(file.Path)
		if !fs.ValidPath(name) || !strings.HasPrefix(name, globalFolder+"/") || strings.Contains(name, "/.") || strings.ContainsAny(name, "\\\x00") ||
			len(name) > 1024 || !isPolicyFile(name) && !withTables || strings.HasSuffix(lower, ".test.hcl") {
			return fmt.Errorf("%s is not the path of a policy file under global/", text.Quote(name))
		}
		if seen[name] {
			return fmt.Errorf("it has %s twice", text.Quote(name))
		}
		seen[name] = true
	}
	for _, file := range files {
		for dir := path.Dir(file.Path); dir != globalFolder; dir = path.Dir(dir) {
			if seen[dir] {
				return fmt.Errorf("%s is both a file and a folder", text.Quote(dir))
			}
		}
	}
	return nil
}

// Identical reports whether the two are one file, down to the signature.
func (b *Bundle) Identical(other *Bundle) bool {
	return other != nil && bytes.Equal(b.signed, other.signed)
}

// readAtMost returns ErrTooLarge as soon as r has too much.
func readAtMost(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if len(data) > maxBytes {
		return nil, ErrTooLarge
	}
	return data, err
}
