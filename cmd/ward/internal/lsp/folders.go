package lsp

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
	"github.com/wardpolicy/ward/internal/lang/diag"
)

// folder is a policy folder in which some document is open.
type folder struct {
	*draft.Folder
	// open holds its documents by their paths in it.
	open map[string]*document
	// diagnostics are those of the version shown, by URI.
	diagnostics map[string][]diagnostic
	shown       int
	// failures are those of the tests that were run on the version testedAt, by file and name.
	failures map[[2]string]diag.Diagnostic
	testedAt int
	// index is that of the version indexedAt, with every name resolved.
	index     *names.Index
	indexedAt int
}

// notShown is no folder's version.
const notShown = -1

// placeOf returns the policy folder of a document, and its path there. The path is "" if there is none.
func (s *server) placeOf(doc *document) (dir, path string) {
	if strings.HasPrefix(doc.uri, "untitled:") {
		return "", "untitled.hcl"
	}
	if doc.osPath == "" {
		return "", ""
	}
	dir, isSure := innermost(s.Dirs, doc.osPath), true
	if dir == "" {
		dir, isSure = draft.FindDir(doc.osPath, innermost(s.workspaces, doc.osPath))
	}
	inside, _ := filepath.Rel(dir, doc.osPath) // Both are absolute.
	path = filepath.ToSlash(inside)
	isKnown := doc.folder != nil && doc.folder.Dir == dir
	if !draft.IsPolicyFile(path) || !isSure && !isKnown && !draft.LooksLikePolicy(dir, draft.Normalise(doc.text)) {
		return "", ""
	}
	return dir, path
}

// innermost returns the deepest of the folders that holds a path, or "".
func innermost(dirs []string, path string) (found string) {
	for _, dir := range dirs {
		if draft.Holds(dir, path) && len(dir) > len(found) {
			found = dir
		}
	}
	return found
}

// place puts a document into its folder, which changes if, say, a flat policy is given layers.
func (s *server) place(doc *document) {
	dir, path := s.placeOf(doc)
	if doc.folder != nil && doc.folder.Dir == dir && doc.path == path {
		return
	}
	s.displace(doc)
	if path == "" {
		return
	}
	i := slices.IndexFunc(s.folders, func(f *folder) bool { return dir != "" && f.Dir == dir })
	if i < 0 {
		i, s.folders = len(s.folders), append(s.folders, &folder{Folder: draft.New(dir), open: map[string]*document{}})
	}
	doc.folder, doc.path = s.folders[i], path
	doc.folder.open[path] = doc
	doc.folder.Edit(path, draft.Normalise(doc.text))
}

// displace takes a document out of its folder. With its last document, the folder goes too.
func (s *server) displace(doc *document) {
	f := doc.folder
	if f == nil {
		return
	}
	doc.folder = nil
	delete(f.open, doc.path)
	if len(f.open) > 0 {
		f.Revert(doc.path)
	} else {
		s.folders = slices.DeleteFunc(s.folders, func(other *folder) bool { return other == f })
	}
}

// refresh takes in what has changed on disk.
func (s *server) refresh() {
	for _, doc := range s.documents {
		s.place(doc)
	}
	for _, f := range s.folders {
		f.Refresh()
	}
}

func (f *folder) chunks() (all []*draft.Chunk) {
	for _, file := range f.Files() {
		all = append(all, file.Chunks...)
	}
	return all
}

// wholeIndex has every mention in the folder.
func (f *folder) wholeIndex() *names.Index {
	if f.index == nil || f.indexedAt != f.Version() {
		index := names.Declare(f.chunks(), f.SiteIDs())
		index.ResolveAll()
		f.index, f.indexedAt = index, f.Version()
	}
	return f.index
}

// view turns places in a folder into the editor's terms. It holds until the folder changes.
type view struct {
	*folder
	encoding encoding
	locate   func(diag.Span) draft.Place
	rulers   map[*draft.File]*ruler
}

func (s *server) view(f *folder) *view {
	return &view{f, s.encoding, f.Locator(), map[*draft.File]*ruler{}}
}

// viewOf returns the file that a request is about. It is nil if that is in no folder with an open document.
func (s *server) viewOf(uri string) (*view, *draft.File) {
	var f *folder
	var path string
	if doc := s.documents[keyOf(uri)]; doc != nil && doc.folder != nil {
		f, path = doc.folder, doc.path
	} else {
		f, path = s.folderHolding(pathOf(uri))
	}
	if f == nil || f.File(path) == nil {
		return nil, nil
	}
	return s.view(f), f.File(path)
}

func (s *server) folderHolding(osPath string) (found *folder, path string) {
	for _, f := range s.folders {
		if f.Dir != "" && osPath != "" && draft.Holds(f.Dir, osPath) && (found == nil || len(f.Dir) > len(found.Dir)) {
			inside, _ := filepath.Rel(f.Dir, osPath) // Both are absolute.
			found, path = f, filepath.ToSlash(inside)
		}
	}
	return found, path
}

// uri spells an open document's as the editor does.
func (f *folder) uri(path string) string {
	if doc := f.open[path]; doc != nil {
		return doc.uri
	}
	return uriOf(filepath.Join(f.Dir, filepath.FromSlash(path)))
}

func (v *view) ruler(file *draft.File) *ruler {
	if v.rulers[file] == nil {
		v.rulers[file] = newRuler(file.Text, v.encoding)
		const mark = "\uFEFF"
		if doc := v.open[file.Path]; doc != nil && strings.HasPrefix(doc.text, mark) {
			v.rulers[file].mark = v.encoding.width('\uFEFF', len(mark))
		}
	}
	return v.rulers[file]
}

func (v *view) location(at draft.Place) location {
	return location{v.uri(at.File.Path), v.ruler(at.File).between(at.Start, at.End)}
}

// places returns where some mentions stand, in order and each once.
func (v *view) places(mentions []*names.Mention) (places []draft.Place) {
	for _, m := range mentions {
		if at := v.locate(m.Span); at.File != nil {
			places = append(places, at)
		}
	}
	slices.SortFunc(places, draft.Place.Compare)
	return slices.Compact(places)
}
