package store

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"regexp"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
)

// A source is stored as entries, each under a name: one for the revision, which lists its files,
// and one for each file's text, which is named by its digest and so shared between revisions.
const (
	sourceVersion = 2
	textPrefix    = "file-"
)

var (
	revisionPattern = regexp.MustCompile(`^[0-9a-f]{32}$`)
	digestPattern   = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

type storedSource struct {
	Version int          `json:"version"`
	Site    string       `json:"site"`
	Flat    bool         `json:"flat,omitempty"`
	Files   []storedFile `json:"files"`
}

// storedFile has its text in version 1, and its digest from version 2.
type storedFile struct {
	Path   string `json:"path"`
	Text   string `json:"text,omitempty"`
	SHA256 string `json:"sha256,omitempty"`
}

type storedText struct {
	Version int    `json:"version"`
	Text    string `json:"text"`
}

// encodeSource returns a revision's own entry, and its files' texts by their entries' names.
func encodeSource(source model.Source) (list []byte, texts map[string]string, err error) {
	stored := storedSource{Version: sourceVersion, Site: source.Site, Flat: source.Flat}
	texts = map[string]string{}
	for _, file := range source.Files {
		sum := sha256.Sum256([]byte(file.Text))
		digest := hex.EncodeToString(sum[:])
		stored.Files = append(stored.Files, storedFile{Path: file.Path, SHA256: digest})
		texts[textPrefix+digest] = file.Text
	}
	list, err = json.Marshal(stored)
	return list, texts, err
}

func encodeText(content string) ([]byte, error) {
	return json.Marshal(storedText{sourceVersion, content})
}

// readSource puts a source together from the entries that load gives, which are nil if they are not stored.
func readSource(revision string, load func(name string) ([]byte, error)) (source model.Source, err error) {
	var content []byte
	if revisionPattern.MatchString(revision) {
		if content, err = load(revision); err != nil {
			return source, err
		}
	}
	if content == nil {
		return source, fmt.Errorf("revision %s: %w", text.Quote(revision), fs.ErrNotExist)
	}
	damaged := fmt.Errorf("the source of revision %s is damaged or was edited", revision)
	var stored storedSource
	err = json.Unmarshal(content, &stored)
	if stored.Version > sourceVersion {
		return source, fmt.Errorf("the source of revision %s: %w", revision, audit.ErrNewerFormat)
	}
	if err != nil {
		return source, damaged
	}
	source = model.Source{Site: stored.Site, Flat: stored.Flat}
	for _, file := range stored.Files {
		if digestPattern.MatchString(file.SHA256) {
			if file.Text, err = readText(textPrefix+file.SHA256, load); err != nil {
				return source, fmt.Errorf("the source of revision %s: %s: %w", revision, text.Safe(file.Path), err)
			}
		}
		source.Files = append(source.Files, model.SourceFile{Path: file.Path, Text: file.Text})
	}
	if source.Revision() != revision {
		return source, damaged
	}
	return source, nil
}

func readText(name string, load func(name string) ([]byte, error)) (string, error) {
	content, err := load(name)
	if err != nil {
		return "", err
	}
	if content == nil {
		return "", errors.New(name + " is missing")
	}
	var stored storedText
	if json.Unmarshal(content, &stored) != nil {
		return "", errors.New(name + " is damaged or was edited")
	}
	return stored.Text, nil
}
