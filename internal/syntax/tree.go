// Package syntax is the policy tree that dsl builds: blocks, attributes and
// expressions with their places in the source. Names and strings are in NFC.
package syntax

import (
	"crypto/sha256"
	"sync/atomic"

	"github.com/wardpolicy/ward/internal/diag"
)

// FlatSite is the one site of a folder that has no layers.
const FlatSite = "local"

// Folder is a policy folder, or the part of it that one site sees.
type Folder struct {
	// Name is the folder as the user gave it.
	Name   string
	Flat   bool
	Global []*File
	Sites  map[string][]*File
	Tests  []*File
	// Misplaced are the policy files that lie in no layer.
	Misplaced []*File
	// Diagnostics are the problems found while reading.
	Diagnostics diag.List
}

// File is one parsed file. Folders that were read at different times share it while its
// text stays the same.
type File struct {
	// Path is relative to the folder, with forward slashes.
	Path string
	// Site is the site whose folder holds the file, if any.
	Site   string
	Source *diag.File
	// Digest is of the bytes that Source was decoded from.
	Digest [sha256.Size]byte
	// Blocks lack the file's Bulk.
	Blocks []*Block
	// Rules counts the rules in the Bulk.
	Rules int
	// Diagnostics are the file's share of its folder's.
	Diagnostics diag.List
	// Broken is set if the file could not be parsed. It then has no blocks.
	Broken bool
	// Unread are the faulty parts that were left out, and may declare names.
	Unread []diag.Span
	// Compiled is where package compiler keeps what it last made of the Bulk.
	Compiled atomic.Value

	bulk    atomic.Pointer[Bulk]
	reparse func() *Bulk
}

// Bulk is the blocks of a file that nothing else can refer to. Their tree is most of a large
// policy's, and ten times the size of its text, so it is not kept once it is compiled.
type Bulk struct {
	Sets, Users []*Block
}

// SetBulk gives the file its bulk, and a way to parse that again.
func (f *File) SetBulk(bulk *Bulk, reparse func() *Bulk) {
	for _, set := range bulk.Sets {
		f.Rules += len(set.Blocks)
	}
	f.bulk.Store(bulk)
	f.reparse = reparse
}

// HasBulk reports whether the file has a policy set or a user.
func (f *File) HasBulk() bool { return f.reparse != nil }

// TakeBulk hands over the bulk of a file that has one. Each later call parses it again.
func (f *File) TakeBulk() *Bulk {
	if bulk := f.bulk.Swap(nil); bulk != nil {
		return bulk
	}
	return f.reparse()
}

// IsEmpty reports whether the file has no block at all.
func (f *File) IsEmpty() bool { return len(f.Blocks) == 0 && !f.HasBulk() }

// Block is a block whose type, labels and attribute names fit the grammar.
type Block struct {
	Type string
	// Label is the block's name, if its type takes one.
	Label string
	// Span covers the type and the label.
	Span       diag.Span
	Attributes []Attribute
	Blocks     []*Block
}

// Attribute is "name = value", in a block or an object.
type Attribute struct {
	Name  string
	Span  diag.Span
	Value *Expr
}

// Attribute returns the named attribute, or nil.
func (b *Block) Attribute(name string) *Attribute {
	for i := range b.Attributes {
		if b.Attributes[i].Name == name {
			return &b.Attributes[i]
		}
	}
	return nil
}

// Value returns the named attribute's expression, or nil.
func (b *Block) Value(name string) *Expr {
	if a := b.Attribute(name); a != nil {
		return a.Value
	}
	return nil
}
