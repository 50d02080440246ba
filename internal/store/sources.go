package store

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"regexp"

	"github.com/wardpolicy/ward/internal/audit"
	"github.com/wardpolicy/ward/internal/model"
	"github.com/wardpolicy/ward/internal/text"
)

type storedSource struct {
	Version int `json:"version"`
	model.Source
}

func encodeSource(source model.Source) ([]byte, error) { return json.Marshal(storedSource{1, source}) }

// decodeSource takes nil for a source that is not stored.
func decodeSource(revision string, content []byte) (model.Source, error) {
	var stored storedSource
	err := json.Unmarshal(content, &stored)
	switch {
	case content == nil:
		return stored.Source, fmt.Errorf("revision %s: %w", text.Quote(revision), fs.ErrNotExist)
	case err == nil && stored.Version > 1:
		return stored.Source, fmt.Errorf("the source of revision %s: %w", revision, audit.ErrNewerFormat)
	case err != nil || stored.Revision() != revision:
		return stored.Source, fmt.Errorf("the source of revision %s is damaged or was edited", revision)
	}
	return stored.Source, nil
}

var revisionPattern = regexp.MustCompile(`^[0-9a-f]{32}$`)
