package model

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"path"
	"testing/fstest"
)

// Source is all that a site's policy was compiled from.
type Source struct {
	Site  string       `json:"site"`
	Flat  bool         `json:"flat,omitempty"`
	Files []SourceFile `json:"files"`
}

// SourceFile is a file's path in the policy folder, and its text as Ward read it.
type SourceFile struct {
	Path string `json:"path"`
	Text string `json:"text"`
}

// Revision is a digest of the source. Audit logs name revisions, so it must never
// be computed in another way.
func (s Source) Revision() string {
	digest := sha256.New()
	fmt.Fprintf(digest, "%q\n", s.Site)
	var buffer [4096]byte // A hash takes no string, and a copy of a large policy would be all garbage.
	for _, file := range s.Files {
		fmt.Fprintf(digest, "%q %d\n", file.Path, len(file.Text))
		for rest := file.Text; rest != ""; {
			n := copy(buffer[:], rest)
			digest.Write(buffer[:n])
			rest = rest[n:]
		}
	}
	return hex.EncodeToString(digest.Sum(nil)[:16])
}

// FilesOf returns the policy folder that a source was read from. It has the site's own
// folder even if that is empty, unless the source is flat or names no site.
func FilesOf(source Source) fstest.MapFS {
	files := fstest.MapFS{}
	if !source.Flat && source.Site != "" {
		files[path.Join("sites", source.Site)] = &fstest.MapFile{Mode: fs.ModeDir}
	}
	for _, file := range source.Files {
		files[file.Path] = &fstest.MapFile{Data: []byte(file.Text)}
	}
	return files
}
