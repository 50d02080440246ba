package compiler

import (
	"crypto/sha256"
	"fmt"
	"io"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// schema is a digest of all that compiling a rule or a user can learn of the declarations,
// locals apart. It leaves out where they stand, and what only the engine reads: descriptions,
// roles' inheritance, members' parents, attributes' defaults and levels' values.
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
		fmt.Fprintf(w, "resource %q, with heirs %q\n", name, l.heirs[name])
		writeAttributes(w, resource.Attributes)
		for _, name := range names(resource.Operations) {
			fmt.Fprintf(w, "operation %q %v\n", name, resource.Operations[name].Level != nil)
		}
	}
	for _, name := range names(l.Hierarchies) {
		h := l.Hierarchies[name].Variable
		fmt.Fprintf(w, "hierarchy %q %d %s\n", name, h.Slot, h.Type.Signature())
	}
	w.Sum(digest[:0])
	return digest
}

func writeAttributes(w io.Writer, attributes model.Attributes) {
	for _, a := range attributes.List {
		fmt.Fprintf(w, "attribute %q %q %d %v %v %s\n", a.Root, a.Field, a.Slot, a.Optional, a.MayBeAbsent, a.Type.Signature())
		writeFieldDefaults(w, a.Type)
	}
}

// writeFieldDefaults is for the objects that a rule writes out, which take them on.
func writeFieldDefaults(w io.Writer, t *expr.Type) {
	if t == nil || !t.HoldsObject() {
		return
	}
	for _, field := range t.Innermost().Object.Fields {
		if field.Default != nil {
			fmt.Fprintf(w, "default %q %s\n", field.Name, expr.Show(field.Default))
		}
		writeFieldDefaults(w, field.Type)
	}
}
