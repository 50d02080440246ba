package model

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// NearMissError starts the error of a decision that a near miss has made invalid.
const NearMissError = "near miss: "

// FoldName is equal for names that differ only in letter case, "_" and "-".
func FoldName(name string) string { return text.Fold(name, "_-") }

// NearMisses returns the given attributes that are undeclared and not null, and whose names
// fold to that of a declared one that is absent. They are listed in order, by the declared name.
func NearMisses(root string, declared Attributes, given access.Attributes) map[string][]string {
	var undeclared map[string][]string
	present := map[string]bool{}
	for key, value := range given {
		switch name := text.NFC(key); {
		case value == nil:
		case declared.ByName[name] != nil || root == "context" && name == "justification":
			present[name] = !isNil(value)
		default:
			if undeclared == nil {
				undeclared = map[string][]string{}
			}
			undeclared[FoldName(name)] = append(undeclared[FoldName(name)], key)
		}
	}
	if undeclared == nil {
		return nil
	}
	names := declared.Names()
	if root == "context" {
		names = append(names, "justification")
	}
	found := map[string][]string{}
	for _, name := range names {
		if keys := undeclared[FoldName(name)]; keys != nil && !present[name] {
			found[name] = slices.Sorted(slices.Values(keys))
		}
	}
	return found
}

// isNil holds for a Go value that stands for an absent one, such as a nil pointer.
func isNil(value any) bool {
	converted, mismatch := expr.Nothing.Convert(value)
	return converted == nil && mismatch == nil
}
