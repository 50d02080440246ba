package lcc

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Load reads every *.lcc file in fsys and its folders, as one protocol. It skips names
// that start with a dot. If the files have mistakes, the error joins a [Problem] for each.
func Load(fsys fs.FS) (*Protocol, error) {
	names, err := find(fsys)
	if err != nil {
		return nil, err
	}
	return load(names, fsys.Open)
}

// LoadPaths is [Load] for files and folders on disk. A file that is named is read
// whatever its name ends in.
func LoadPaths(paths ...string) (*Protocol, error) {
	var names []string
	for _, path := range paths {
		if info, err := os.Stat(path); err != nil {
			return nil, err
		} else if !info.IsDir() {
			names = append(names, filepath.Clean(path))
			continue
		}
		found, err := find(os.DirFS(path))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for _, name := range found {
			names = append(names, filepath.Join(path, name))
		}
	}
	slices.Sort(names)
	return load(slices.Compact(names), func(name string) (fs.File, error) { return os.Open(name) })
}

func find(fsys fs.FS) (names []string, err error) {
	err = fs.WalkDir(fsys, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case strings.HasPrefix(entry.Name(), "."):
			if entry.IsDir() {
				return fs.SkipDir
			}
		case !entry.IsDir() && strings.EqualFold(filepath.Ext(name), ".lcc"):
			names = append(names, name)
		}
		return nil
	})
	if err == nil && len(names) == 0 {
		err = errors.New("there are no .lcc files")
	}
	return names, err
}

func load(names []string, open func(string) (fs.File, error)) (*Protocol, error) {
	if len(names) == 0 {
		return nil, errors.New("there are no files to read")
	}
	p := &Protocol{roles: map[string]*clause{}}
	var problems []Problem
	for _, name := range names {
		file, err := open(name)
		if err != nil {
			return nil, err
		}
		data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
		file.Close()
		if err != nil {
			return nil, err
		}
		clauses, mistakes := parse(name, data)
		p.clauses, problems = append(p.clauses, clauses...), append(problems, mistakes...)
	}
	for _, c := range p.clauses {
		if first, ok := p.roles[c.head.role.name]; ok {
			problems = append(problems, c.problem("role %s is already defined, at %s:%d", spell(c.head.role.name), first.file, first.line))
		} else {
			p.roles[c.head.role.name] = c
		}
	}
	if len(p.clauses)+len(problems) == 0 {
		problems = append(problems, place{file: names[0], line: 1}.problem("the protocol defines no role"))
	}
	if len(problems) > 0 {
		return nil, joined(problems)
	}
	return p, nil
}

// decode returns the lines of a file, however an editor has saved it.
func decode(name string, data []byte) ([]string, []Problem) {
	if len(data) > maxFileBytes {
		return nil, []Problem{place{file: name, line: 1}.problem("the file is larger than %d MiB", maxFileBytes>>20)}
	}
	text, _, _ := transform.Bytes(encoding.BOMOverride(transform.Nop), data) // Bad UTF-16 is no error: it becomes U+FFFD.
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), "\n")
	for i, line := range lines {
		at := place{file: name, line: i + 1}
		if strings.ContainsAny(line, "\x00"+string(utf8.RuneError)) {
			return nil, []Problem{at.problem("the text is not UTF-8, nor UTF-16 with a mark: save it as UTF-8")}
		}
		if strings.ContainsFunc(line, func(r rune) bool { return unicode.Is(unicode.Bidi_Control, r) }) {
			return nil, []Problem{at.problem("the line has a bidirectional control character, which can hide what it says")}
		}
	}
	return lines, nil
}
