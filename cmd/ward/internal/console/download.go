package console

import (
	"archive/zip"
	"bytes"
	"context"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
)

type archive struct {
	Zip []byte `json:"zip"`
}

// download packs the edited files, to be unpacked over the folder.
func (c *Console) download(_ context.Context, in struct{ Edits edits }) (*archive, error) {
	folder := c.current()
	if _, err := c.over(folder, in.Edits); err != nil {
		return nil, err
	}
	var packed bytes.Buffer
	files := zip.NewWriter(&packed)
	for _, name := range slices.Sorted(maps.Keys(in.Edits)) {
		var style hclfile.SavedAs
		if folder.files[name] != nil {
			style = savedAs(filepath.Join(c.options.Dir, filepath.FromSlash(name)))
		}
		file, err := files.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Deflate, Modified: time.Now()})
		if err != nil {
			return nil, err
		}
		if _, err := file.Write(style.Encode(in.Edits[name])); err != nil {
			return nil, err
		}
	}
	err := files.Close()
	return &archive{packed.Bytes()}, err
}

// savedAs finds a file's encoding and line ends. One that cannot be read gets UTF-8 and LF.
func savedAs(path string) (style hclfile.SavedAs) {
	file, err := os.Open(path)
	if err != nil {
		return style
	}
	defer file.Close()
	if data, err := io.ReadAll(io.LimitReader(file, hclfile.MaxBytes)); err == nil {
		style, _ = hclfile.Decode(new(diag.File), data)
	}
	return style
}
