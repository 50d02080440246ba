// Package draft is a policy folder while it is being edited: what is on disk, under what the
// editor has not saved. It parses and compiles again only what an edit has touched.
package draft

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Folder is for one goroutine.
type Folder struct {
	// Dir is "" for a text that has no place on disk.
	Dir string

	// edited holds the editor's texts by path.
	edited map[string]string
	// savedFaults says, of such a file, why Ward cannot read it in the encoding in which it is saved.
	savedFaults map[string]string
	disk        *disk
	// outline has the files' layers. If the folder cannot be listed, it has only the edited files.
	outline *syntax.Folder
	// incomplete is set if there may be files that the outline lacks.
	incomplete bool
	files      map[string]*File
	tables     map[string]*syntax.Table
	// tableStamps are from when each table was read.
	tableStamps map[string]stamp
	// checked is nil if something has changed since the last check.
	checked *Checked
	version int
}

// New returns a folder of which nothing has been read yet.
func New(dir string) *Folder {
	return &Folder{
		Dir: dir, edited: map[string]string{}, savedFaults: map[string]string{}, outline: &syntax.Folder{},
		files: map[string]*File{}, tables: map[string]*syntax.Table{}, tableStamps: map[string]stamp{},
	}
}

// Version goes up with each change.
func (f *Folder) Version() int { return f.version }

func (f *Folder) noteChange() { f.checked, f.version = nil, f.version+1 }

// Edit lays a text, with LF line ends and no byte-order mark, over a file, which need not exist.
func (f *Folder) Edit(path, text string) {
	_, wasEdited := f.edited[path]
	f.edited[path] = text
	if file := f.files[path]; file != nil && wasEdited {
		f.useEdit(file)
	} else {
		f.reread(path)
	}
}

// Revert goes back to what is on disk.
func (f *Folder) Revert(path string) {
	delete(f.edited, path)
	delete(f.savedFaults, path)
	f.reread(path)
}

func (f *Folder) reread(path string) {
	if file := f.files[path]; file != nil {
		file.stamp = stamp{}
	}
	f.noteChange()
	f.Refresh()
}

func (f *Folder) useEdit(file *File) {
	text := f.edited[file.Path]
	var faults diag.List
	if len(text) > hclfile.MaxBytes {
		_, faults = hclfile.Decode(&diag.File{Name: file.name}, []byte(text))
		text = ""
	}
	if file.setText(text, faults) {
		f.noteChange()
	}
}

// Refresh looks for changes on disk. It reads only the files that are new or have changed.
func (f *Folder) Refresh() {
	f.disk = newDisk(f.Dir, f.edited)
	outline := f.list()
	files := map[string]*File{}
	for _, listed := range slices.Concat(outline.Files(), outline.Misplaced) {
		file := f.files[listed.Path]
		if file == nil {
			file = &File{Path: listed.Path, Site: listed.Site, name: listed.Source.Name}
			f.noteChange()
		}
		files[file.Path] = file
		f.refreshFile(file)
	}
	sameLayers := outline.Flat == f.outline.Flat && slices.Equal(outline.SiteIDs(), f.outline.SiteIDs())
	if len(files) != len(f.files) || !sameLayers || outline.Diagnostics.Error() != f.outline.Diagnostics.Error() {
		f.noteChange()
	}
	f.outline, f.files = outline, files
	for path := range f.tables {
		f.refreshTable(path)
	}
}

func (f *Folder) list() *syntax.Folder {
	outline, err := dsl.Outline(dsl.Source{FS: f.disk})
	f.incomplete = err != nil || len(f.disk.outside) > 0
	if err != nil {
		var unsavedErr error
		outline, unsavedErr = dsl.Outline(dsl.Source{FS: f.disk.unsaved})
		if unsavedErr != nil {
			outline = &syntax.Folder{}
		}
		outline.Diagnostics.Errorf(wholeFile(""), "%v", err)
	}
	for _, dir := range f.disk.outside {
		outline.Diagnostics.Errorf(wholeFile(""), "cannot read %s: %v", dir, errOutside)
	}
	return outline
}

func wholeFile(name string) diag.Span { return diag.Span{File: &diag.File{Name: name}} }

func (f *Folder) refreshFile(file *File) {
	_, isEdited := f.edited[file.Path]
	if isEdited {
		f.useEdit(file)
	}
	now := f.disk.stampOf(file.Path)
	if now.matches(file.stamp) {
		return
	}
	file.stamp = now
	text, faults, miscoded := f.readSaved(file)
	switch {
	case isEdited:
		if miscoded != f.savedFaults[file.Path] {
			f.noteChange()
		}
		f.savedFaults[file.Path] = miscoded
	case file.setText(text, faults):
		f.noteChange()
	}
}

// readSaved returns a file's text, or else its faults. If it is in an encoding that Ward does not
// read, miscoded says so: an editor would decode it, and show nothing wrong.
func (f *Folder) readSaved(file *File) (_ string, faults diag.List, miscoded string) {
	data, err := f.disk.read(file.Path)
	if err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		faults.Errorf(wholeFile(file.name), "cannot read %s: %v", file.name, err)
		return "", faults, ""
	}
	source := &diag.File{Name: file.name}
	_, problems := hclfile.Decode(source, data)
	if len(problems) == 0 {
		return source.Text, nil, ""
	}
	if first := problems[0]; strings.Contains(first.Message+first.Hint, "save it as UTF-8") {
		miscoded = text.WithHint(first.Message, first.Hint)
	}
	if len(hclfile.CheckCharacters(source)) > 0 {
		return source.Text, nil, miscoded // Its chunks will report the characters.
	}
	problems[0].Span = wholeFile(file.name)
	return "", problems[:1], miscoded
}

// refreshTable reads a CSV file, unless it is as it was.
func (f *Folder) refreshTable(path string) {
	now, old := f.disk.stampOf(path), f.tables[path]
	if old != nil && now.matches(f.tableStamps[path]) {
		return
	}
	table := &syntax.Table{Name: filepath.FromSlash(path)}
	read, err := dsl.Reread(dsl.Source{FS: f.disk}, &syntax.Folder{Tables: f.tables}, path)
	if err == nil {
		table = read.Tables[path]
	} else {
		table.Fault = errors.Unwrap(err).Error()
	}
	f.tableStamps[path] = now
	if old == nil || old.Fault != table.Fault || old.Saved != table.Saved {
		f.tables[path] = table
		f.noteChange()
	}
}

// Files returns the folder's files, parsed and in the order of their paths.
func (f *Folder) Files() []*File {
	files := slices.SortedFunc(maps.Values(f.files), func(a, b *File) int { return strings.Compare(a.Path, b.Path) })
	inParallel(slices.DeleteFunc(slices.Clone(files), func(file *File) bool { return file.parsed }), (*File).parse)
	return files
}

// File returns a parsed file, or nil if the folder has none with that path.
func (f *Folder) File(path string) *File {
	file := f.files[path]
	if file != nil && !file.parsed {
		file.parse()
	}
	return file
}

// SiteIDs returns the folder's sites in order.
func (f *Folder) SiteIDs() []string { return f.outline.SiteIDs() }

// Place is a run of bytes in a file's text.
type Place struct {
	File       *File
	Start, End int
}

// Compare orders places by their files' paths, and then as they stand.
func (p Place) Compare(other Place) int {
	return cmp.Or(strings.Compare(p.File.Path, other.File.Path), p.Start-other.Start)
}

// Locator returns a function that finds a span in its file, until the folder changes. For a span
// that is in no policy file's text, it gives a Place without a file.
func (f *Folder) Locator() func(diag.Span) Place {
	chunks := map[*diag.File]*Chunk{}
	for _, file := range f.Files() {
		for _, chunk := range file.Chunks {
			chunks[chunk.Source] = chunk
		}
	}
	return func(at diag.Span) Place {
		chunk := chunks[at.File]
		if chunk == nil {
			return Place{}
		}
		start := chunk.InFile(int(at.Start))
		return Place{f.files[chunk.Path], start, max(start, chunk.InFile(int(at.End)))}
	}
}

// With returns a copy of the folder in which some files have other texts, to try an edit on.
func (f *Folder) With(texts map[*File]string) *Folder {
	trial := *f
	trial.files, trial.tables, trial.tableStamps, trial.checked = maps.Clone(f.files), maps.Clone(f.tables), maps.Clone(f.tableStamps), nil
	for file, text := range texts {
		trial.files[file.Path] = &File{Path: file.Path, Site: file.Site, Text: text, name: file.name}
	}
	return &trial
}

// ReadsTable reports whether a block names the CSV file at a path.
func (f *Folder) ReadsTable(path string) bool { return f.tables[path] != nil }
