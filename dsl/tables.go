package dsl

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"path"
	"strings"
	"syscall"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// findTables notes the CSV files that a policy file's blocks name.
func findTables(file *syntax.File) {
	for _, block := range file.Blocks {
		name, ok := quotedString(block.Attribute("file"), &file.Diagnostics)
		if !ok || block.Type != "directory" && block.Type != "hierarchy" {
			continue
		}
		use := syntax.TableUse{Block: block, Path: path.Join(path.Dir(file.Path), name)}
		if fault := tablePathFault(name, use.Path, layerFolderOf(file.Path)); fault != "" {
			file.Diagnostics.Errorf(block.Value("file").Span, "%s", fault)
			continue
		}
		use.Encoding, ok = quotedString(block.Attribute("encoding"), &file.Diagnostics)
		if err := csv.CheckEncoding(use.Encoding); ok && err != nil {
			file.Diagnostics.Errorf(block.Value("encoding").Span, "%v", err)
			continue
		}
		file.Tables = append(file.Tables, use)
	}
}

// quotedString reads an attribute that is needed before any expression can be evaluated.
func quotedString(attribute *syntax.Attribute, problems *diag.List) (string, bool) {
	if attribute == nil || attribute.Value.Kind == syntax.Invalid {
		return "", false
	}
	if attribute.Value.Kind != syntax.String {
		problems.Errorf(attribute.Value.Span, "%s must be written as a plain string, in quotes", attribute.Name)
		return "", false
	}
	return attribute.Value.Text, true
}

// layerFolderOf returns the folder of a policy file's layer, with its slash. It is "" in a flat folder.
func layerFolderOf(name string) string {
	switch parts := strings.SplitAfter(name, "/"); {
	case parts[0] == globalFolder+"/":
		return parts[0]
	case parts[0] == sitesFolder+"/" && len(parts) > 2:
		return parts[0] + parts[1]
	}
	return ""
}

// tablePathFault says why a name, which leads to the path resolved, cannot be that of a table, or returns "".
func tablePathFault(name, resolved, layerFolder string) string {
	switch {
	case name == "":
		return "file is empty"
	case strings.ContainsAny(name, `\:`) || text.Safe(name) != name:
		return `file must be a path with "/" between its parts, and without "\", ":" or control characters`
	case path.IsAbs(name) || !fs.ValidPath(resolved) || !strings.HasPrefix(resolved, layerFolder):
		return "file must be relative to this policy file, and stay inside its layer's folder; a symbolic link there may lead anywhere"
	case strings.Contains("/"+resolved, "/."):
		return "file cannot lead through a name that starts with a dot, since those are skipped"
	case strings.HasSuffix(strings.ToLower(name), ".hcl"):
		return "file must name a CSV file, and not a policy file"
	}
	return ""
}

// readTables reads the CSV files that the layers name.
func (s *scanner) readTables() error {
	var previous map[string]*syntax.Table
	if s.source.Previous != nil {
		previous = s.source.Previous.Tables
	}
	s.Tables = map[string]*syntax.Table{}
	for _, name := range syntax.TablePaths(s.Files()) {
		table, err := s.source.readTable(name, previous[name])
		if err != nil {
			return err
		}
		s.Tables[name] = table
	}
	return nil
}

// Reread returns a copy of a folder in which one of the CSV files that it names has been
// read again. Its policy files are not looked at.
func Reread(source Source, folder *Folder, path string) (*Folder, error) {
	table, err := source.readTable(path, folder.Tables[path])
	if err != nil {
		return nil, err
	}
	next := *folder
	next.Tables = map[string]*syntax.Table{}
	maps.Copy(next.Tables, folder.Tables)
	next.Tables[path] = table
	return &next, nil
}

// readTable returns the previous reading, if that has the same bytes.
func (s Source) readTable(name string, previous *syntax.Table) (*syntax.Table, error) {
	table := &syntax.Table{Name: s.display(name)}
	info, err := fs.Stat(s.FS, name)
	switch {
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR):
		table.Fault = "there is no such file"
	case err != nil:
		return nil, s.unreadable(name, err)
	case !info.Mode().IsRegular():
		table.Fault = "it is not a regular file"
	case info.Size() > syntax.MaxTableBytes:
		table.Fault = tableTooLarge
	default:
		if table.Saved, err = s.readString(name, info.Size()); err != nil {
			return nil, s.unreadable(name, err)
		}
	}
	if len(table.Saved) > syntax.MaxTableBytes {
		table.Saved, table.Fault = "", tableTooLarge
	}
	if previous != nil && previous.Name == table.Name && previous.Fault == table.Fault && previous.Saved == table.Saved {
		return previous, nil
	}
	return table, nil
}

const tableTooLarge = "it is larger than the limit of 256 MiB"

// readString reads at most one byte more than a table may hold.
func (s Source) readString(name string, size int64) (string, error) {
	file, err := s.FS.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	var saved strings.Builder
	saved.Grow(int(size))
	_, err = io.Copy(&saved, io.LimitReader(file, syntax.MaxTableBytes+1))
	return saved.String(), err
}
