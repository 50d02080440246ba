// Package syntax is the policy tree that dsl builds: blocks, attributes and
// expressions with their places in the source. Names and strings are in NFC.
package syntax

import (
	"crypto/sha256"
	"sync/atomic"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// FlatSite is the one site of a folder that has no layers.
const FlatSite = "local"

// The folders that hold the layers.
const (
	GlobalFolder = "global"
	SitesFolder  = "sites"
)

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
	// Tables holds, by path, the CSV files that blocks name.
	Tables map[string]*Table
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
	Content
	// Compiled is where package compiler keeps what it last made of the sets and users.
	Compiled atomic.Value
}

// Content is what a file's text holds.
type Content struct {
	// Blocks are all but the policy sets and the users, which are most of a large policy.
	Blocks []*Block
	Sets   []Set
	Users  Packed
	// Tables are the CSV files that the blocks name, in the blocks' order.
	Tables []TableUse
	// Rules counts the rules in the sets.
	Rules int
	// Diagnostics are the file's share of its folder's.
	Diagnostics diag.List
	// Broken is set if the file could not be parsed. It then has no blocks.
	Broken bool
	// Unread are the faulty parts that were left out, and may declare names.
	Unread []diag.Span
}

// IsEmpty reports whether there is no block at all.
func (c *Content) IsEmpty() bool { return len(c.Blocks)+len(c.Sets)+len(c.Users) == 0 }

// Set is a policy_set block, whose inner blocks are in Rules.
type Set struct {
	*Block
	Rules Packed
}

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
