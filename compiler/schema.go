package compiler

import (
	"crypto/sha256"
	"fmt"
	"io"

	"github.com/wardpolicy/ward/internal/lang/model"
)

// schema is a digest of all that compiling a rule or a user can learn of the declarations,
// locals apart. It leaves out where they stand, and what only the engine reads: descriptions,
// inheritance, defaults and levels' values.
type schema [sha256.Size]byte

func (l *layer) digestSchema() (digest schema) {
	w := sha256.New()
	if l.global != nil {
		fmt.Fprintf(w, "under %x\n", l.global.schema)
	}
	fmt.Fprintf(w, "flat %v, roles %q\n", l.folder.Flat, names(l.Roles))
	writeAttributes(w, l.Subject)
	writeAttributes(w, l.Context)
	for _, name := range names(l.Resources) {
		resource := l.Resources[name]
		fmt.Fprintf(w, "resource %q\n", name)
		writeAttributes(w, resource.Attributes)
		for _, name := range names(resource.Operations) {
			fmt.Fprintf(w, "operation %q %v\n", name, resource.Operations[name].Level != nil)
		}
	}
	w.Sum(digest[:0])
	return digest
}

func writeAttributes(w io.Writer, attributes model.Attributes) {
	for _, a := range attributes.List {
		fmt.Fprintf(w, "attribute %q %q %d %v %v", a.Root, a.Field, a.Slot, a.Optional, a.MayBeAbsent)
		for t := a.Type; t != nil; t = t.Item { // Type.String would shorten a long enum.
			fmt.Fprintf(w, " %s", t.Kind)
			if t.Enum != nil {
				fmt.Fprintf(w, " %q", t.Enum.Members())
			}
		}
		fmt.Fprintln(w)
	}
}
