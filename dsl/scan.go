package dsl

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// lookalikes are the endings that people give to files that they mean as policy.
var lookalikes = []string{".tf", ".tf.json", ".ward", ".policy", ".hcl2", ".hlc"}

// scanner finds a folder's files and gives each its layer.
type scanner struct {
	*syntax.Folder
	source Source
}

type entry struct {
	path string
	info fs.FileInfo
}

// scan lists the files of the global layer and of the sites that choose picks.
func scan(source Source, choose func(sites []string) ([]string, error)) (*scanner, error) {
	s := &scanner{source: source, Folder: &syntax.Folder{Name: source.Name, Flat: true, Sites: map[string][]*syntax.File{}}}
	root, err := fs.Stat(source.FS, ".")
	if errors.Is(err, syscall.ENOTDIR) {
		return nil, fmt.Errorf("%s is a file; give the folder that holds the policy", text.Safe(source.Name))
	} else if err != nil {
		return nil, source.unreadable(".", err)
	}
	top, err := s.list(".")
	if err != nil {
		return nil, err
	}
	siteFolders, err := s.findLayers(top)
	if err != nil {
		return nil, err
	}
	chosen, err := choose(slices.Sorted(maps.Keys(siteFolders)))
	if err != nil {
		return nil, err
	}
	for _, site := range chosen {
		s.Sites[site] = nil
	}
	return s, s.walk(top, []fs.FileInfo{root})
}

// findLayers decides whether the folder is flat, and returns each site's folder.
func (s *scanner) findLayers(top []entry) (map[string]string, error) {
	sites := map[string]string{}
	for _, e := range top {
		lower := strings.ToLower(e.path)
		if !e.info.IsDir() || lower != syntax.GlobalFolder && lower != syntax.SitesFolder {
			continue
		}
		if e.path != lower {
			// Taken as flat, every site's rules would become global ones.
			s.Diagnostics.Errorf(s.place(e.path), "a layer's folder is named %q, in lower case", lower).Hint = "rename it"
			continue
		}
		s.Flat = false
		if e.path == syntax.GlobalFolder {
			continue
		}
		children, err := s.list(syntax.SitesFolder)
		if err != nil {
			return nil, err
		}
		for _, child := range children {
			if !child.info.IsDir() {
				continue
			}
			id := siteOf(child.path)
			if other, taken := sites[id]; taken {
				s.Diagnostics.Errorf(s.place(child.path), "this folder and %+q name the same site in Unicode NFC", other)
			}
			sites[id] = child.path
		}
	}
	if s.Flat {
		sites[syntax.FlatSite] = "."
	}
	return sites, nil
}

// siteOf returns the site whose folder holds, or is, the path.
func siteOf(name string) string {
	rest, ok := strings.CutPrefix(name, syntax.SitesFolder+"/")
	if !ok {
		return ""
	}
	site, _, _ := strings.Cut(rest, "/")
	return text.NFC(site)
}

// list returns a folder's visible entries, with symbolic links followed.
func (s *scanner) list(dir string) ([]entry, error) {
	children, err := fs.ReadDir(s.source.FS, dir)
	if err != nil {
		return nil, s.source.unreadable(dir, err)
	}
	var entries []entry
	for _, child := range children {
		if strings.HasPrefix(child.Name(), ".") {
			continue
		}
		name := path.Join(dir, child.Name())
		// A dangling link is an error whatever its name: it may stand for a folder of denies.
		info, err := fs.Stat(s.source.FS, name)
		if err != nil {
			return nil, s.source.unreadable(name, err)
		}
		entries = append(entries, entry{name, info})
	}
	return entries, nil
}

func (s *scanner) walk(entries []entry, ancestors []fs.FileInfo) error {
	for _, e := range entries {
		if !e.info.IsDir() {
			if err := s.add(e); err != nil {
				return err
			}
			continue
		}
		if _, chosen := s.Sites[siteOf(e.path)]; !chosen && siteOf(e.path) != "" {
			continue
		}
		if slices.ContainsFunc(ancestors, func(a fs.FileInfo) bool { return os.SameFile(a, e.info) }) {
			s.Diagnostics.Errorf(s.place(e.path), "this symbolic link makes a cycle: it leads to a folder that holds it")
			continue
		}
		if name := path.Base(e.path); s.Flat && name != e.path && (name == syntax.GlobalFolder || name == syntax.SitesFolder) {
			s.Diagnostics.Warnf(s.place(e.path), "this is not a layer, because it is not at the top of the policy folder: its files are all global").Hint =
				"did you mean the folder " + s.source.display(path.Dir(e.path)) + "?"
		}
		children, err := s.list(e.path)
		if err != nil {
			return err
		}
		if err := s.walk(children, append(ancestors, e.info)); err != nil {
			return err
		}
	}
	return nil
}

func (s *scanner) add(e entry) error {
	name := strings.ToLower(path.Base(e.path))
	if !strings.HasSuffix(name, ".hcl") {
		if strings.HasSuffix(name, ".hcl.txt") || strings.HasSuffix(name, ".hcl.json") {
			s.Diagnostics.Warnf(s.place(e.path), "this file is not read, because its name does not end in .hcl")
		} else if slices.ContainsFunc(lookalikes, func(ending string) bool { return strings.HasSuffix(name, ending) }) {
			s.Diagnostics.Noticef(s.place(e.path), "this file is not read, because its name does not end in .hcl").Hint =
				"rename it if it holds policy, or else move it out of the folder"
		}
		return nil
	}
	if !e.info.Mode().IsRegular() {
		return s.source.unreadable(e.path, errors.New("not a regular file"))
	}
	file := &syntax.File{Path: e.path, Site: siteOf(path.Dir(e.path)), Source: s.place(e.path).File}
	switch {
	case grammar.IsTest(e.path):
		s.Tests = append(s.Tests, file)
	case s.Flat || strings.HasPrefix(e.path, syntax.GlobalFolder+"/"):
		s.Global = append(s.Global, file)
	case file.Site != "":
		s.Sites[file.Site] = append(s.Sites[file.Site], file)
	default:
		s.Misplaced = append(s.Misplaced, file)
		s.Diagnostics.Errorf(s.place(e.path), "this policy file is outside both layers").Hint = "move it under global/ or sites/ID/"
	}
	return nil
}

// place locates a diagnostic that is about a whole file or folder.
func (s *scanner) place(name string) diag.Span {
	return diag.Span{File: &diag.File{Name: s.source.display(name)}}
}
