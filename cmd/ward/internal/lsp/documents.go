package lsp

import (
	"net/url"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
)

// document is a text that the editor has open.
type document struct {
	uri     string
	version int32
	// text is exactly the editor's.
	text string
	// osPath is "" if it has never been given a name.
	osPath string
	// folder is nil if it is no part of a policy. Otherwise path is its place there.
	folder *folder
	path   string
}

// pathOf returns the path of a URI that names a file on this machine, or else "".
func pathOf(uri string) string {
	parsed, err := url.Parse(uri)
	if err != nil || parsed.Scheme != "file" || parsed.Host != "" && parsed.Host != "localhost" {
		return ""
	}
	path := parsed.Path
	if runtime.GOOS == "windows" {
		path = strings.TrimPrefix(path, "/") // It stands before the drive.
	}
	if !filepath.IsAbs(path) {
		return ""
	}
	return filepath.Clean(path)
}

func uriOf(path string) string {
	return (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")}).String()
}

// keyOf is the same for every spelling of one file's URI.
func keyOf(uri string) string {
	if path := pathOf(uri); path != "" {
		return path
	}
	return uri
}

func (s *server) didOpen(params documentParams) {
	given := params.TextDocument
	s.didClose(params)
	doc := &document{uri: given.URI, version: given.Version, text: given.Text, osPath: pathOf(given.URI)}
	s.documents[keyOf(doc.uri)] = doc
	s.place(doc)
}

func (s *server) didChange(params didChangeParams) {
	doc := s.documents[keyOf(params.TextDocument.URI)]
	if doc == nil {
		return
	}
	for _, change := range params.ContentChanges {
		if change.Range == nil {
			doc.text = change.Text
			continue
		}
		r := newRuler(doc.text, s.encoding)
		start, end := r.offset(change.Range.Start), r.offset(change.Range.End)
		doc.text = doc.text[:min(start, end)] + change.Text + doc.text[max(start, end):]
	}
	doc.version = params.TextDocument.Version
	if doc.folder == nil {
		s.place(doc)
		return
	}
	doc.folder.Edit(doc.path, draft.Normalise(doc.text))
	doc.folder.shown = notShown
}

func (s *server) didClose(params documentParams) {
	key := keyOf(params.TextDocument.URI)
	if doc := s.documents[key]; doc != nil {
		delete(s.documents, key)
		s.displace(doc)
	}
}

func (s *server) addWorkspaces(added []workspaceFolder) {
	for _, workspace := range added {
		if path := pathOf(workspace.URI); path != "" && !slices.Contains(s.workspaces, path) {
			s.workspaces = append(s.workspaces, path)
		}
	}
}

func (s *server) didChangeWorkspaces(params workspaceFoldersParams) {
	for _, workspace := range params.Event.Removed {
		s.workspaces = slices.DeleteFunc(s.workspaces, func(path string) bool { return path == pathOf(workspace.URI) })
	}
	s.addWorkspaces(params.Event.Added)
	s.refresh()
}
