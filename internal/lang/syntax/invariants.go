package syntax

import (
	"iter"
	"strings"
)

// Invariants yields a test file's invariant blocks.
func Invariants(file *File) iter.Seq[*Block] {
	return func(yield func(*Block) bool) {
		for _, block := range file.Blocks {
			if block.Type == "invariant" && !yield(block) {
				return
			}
		}
	}
}

// NamedSites returns the items of an invariant's "sites" that are plain strings. They are
// needed before any expression can be evaluated, so the compiler refuses any other.
func NamedSites(invariant *Block) (names []*Expr) {
	list := invariant.Value("sites")
	if list == nil || list.Kind != List {
		return nil
	}
	for _, item := range list.Args {
		if item.Kind == String && item.Text != "" {
			names = append(names, item)
		}
	}
	return names
}

// IsSitesOwn reports whether a file lies in a site's folder.
func IsSitesOwn(file *File) bool { return file.Site != "" && strings.HasPrefix(file.Path, "sites/") }
