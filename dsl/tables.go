package dsl

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"strings"
	"syscall"

	"github.com/wardpolicy/ward/internal/lang/syntax"
)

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
