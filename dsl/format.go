package dsl

import (
	"bytes"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
)

// Files returns the paths, in source.FS, of the folder's policy and test files.
func Files(source Source) ([]string, error) {
	found, err := Outline(source)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, file := range slices.Concat(found.Files(), found.Misplaced) {
		paths = append(paths, file.Path)
	}
	slices.Sort(paths)
	return paths, nil
}

// Format returns a file of the source in the standard layout, with its encoding
// and line ends kept, and whether that differs from what is stored. A file that
// does not parse gives [Diagnostics] as the error.
func Format(source Source, path string) (formatted []byte, changed bool, err error) {
	var stored bytes.Buffer
	if err := source.readInto(&stored, path); err != nil {
		return nil, false, err
	}
	data := stored.Bytes()
	file := &diag.File{Name: source.display(path)}
	// hclwrite would lay out broken input too.
	_, saved, problems := hclfile.Parse(file, data)
	if len(problems) > 0 {
		return nil, false, problems.Sorted()
	}
	content := strings.TrimRight(file.Text, " \t\n")
	if content != "" {
		content += "\n"
	}
	formatted = saved.Encode(string(layOut([]byte(content))))
	return formatted, !bytes.Equal(formatted, data), nil
}
