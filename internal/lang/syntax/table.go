package syntax

import (
	"slices"
	"sync/atomic"
)

// The limits of a directory's or a hierarchy's file.
const (
	MaxTableBytes = 256 << 20
	MaxTableRows  = 1_000_000
)

// Table is a CSV file that a block names. Folders that were read at different times share it
// while its bytes stay the same.
type Table struct {
	// Name is the file's name in messages.
	Name string
	// Saved is its bytes, with the columns that no block reads. They must never be stored.
	Saved string
	// Fault is why it was not read, or "".
	Fault string
	// Compiled is where package compiler keeps what it last made of the rows.
	Compiled atomic.Value
}

// TableUse is a block's naming of a CSV file.
type TableUse struct {
	Block *Block
	// Path is relative to the policy folder, with forward slashes, and lies in the block's layer.
	Path string
	// Encoding is the one that the block names, or "".
	Encoding string
}

// TablePaths returns, in order, the paths of the CSV files that some files name.
func TablePaths(files []*File) (paths []string) {
	for _, file := range files {
		for _, use := range file.Tables {
			paths = append(paths, use.Path)
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}
