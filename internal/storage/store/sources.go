package store

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"regexp"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
)

type storedSource struct {
	Version int `json:"version"`
	model.Source
}

// encodeSource goes file by file, since json.Marshal would take five times a large source's room.
func encodeSource(source model.Source) ([]byte, error) {
	files, size := source.Files, 0
	for _, file := range files {
		size += len(file.Text)
	}
	source.Files = []model.SourceFile{}
	empty, err := json.Marshal(storedSource{1, source})
	const end = "]}" // The files are the last field.
	out := bytes.NewBuffer(bytes.TrimSuffix(empty, []byte(end)))
	out.Grow(size + size/4)
	encoder := json.NewEncoder(out)
	for i, file := range files {
		if i > 0 {
			out.WriteByte(',')
		}
		if err := encoder.Encode(file); err != nil {
			return nil, err
		}
		out.Truncate(out.Len() - len("\n"))
	}
	out.WriteString(end)
	return out.Bytes(), err
}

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
