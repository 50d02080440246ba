package pdp

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// About returns whom a resource concerns, such as a patient's id, by its type's about. It
// returns "" if the type has none, or if what it reads is absent or faulty.
func (p *Policy) About(given access.Resource) string {
	of := p.resources.get(given.Type)
	if of == nil || of.About == nil {
		return ""
	}
	e := p.borrow(context.Background())
	defer p.giveBack(e)
	e.frame.Values[model.SlotResourceType].SetText(of.Type)
	e.frame.Values[model.SlotResourceID].SetText(text.NFC(given.ID))
	if _, fault := e.bindAttributes(of.aboutReads, of.onlyReadByAbout(given.Attributes), nil); fault != "" {
		return ""
	}
	about, _ := of.About.Text(e.frame)
	return about
}

// readByAbout returns the attributes that about reads, with the fields that it does not made optional.
func (r *resource) readByAbout() (read []attribute) {
	if r.About == nil {
		return nil
	}
	r.aboutFields = map[string]bool{}
	isRaw := false
	for part := range r.About.Source().All() {
		if field := cmp.Or(part.Selected(), part.Tested()); field != nil {
			r.aboutFields[field.Name] = true
		}
		isRaw = isRaw || part.Type.Kind == expr.KindRaw
	}
	variables := r.About.Source().Variables()
	for _, a := range r.attributes {
		if !slices.ContainsFunc(variables, func(v *expr.Variable) bool { return v.Slot == a.slot }) {
			continue
		}
		if !isRaw {
			a.of = a.of.Loosened(func(field *expr.Field) bool { return !r.aboutFields[field.Name] })
		}
		read = append(read, a)
	}
	if isRaw {
		r.aboutFields = nil
	}
	return read
}

// onlyReadByAbout drops the fields that about does not read, so that a fault in a patient's date
// of birth does not lose the patient's id.
func (r *resource) onlyReadByAbout(given access.Attributes) access.Attributes {
	if len(r.aboutFields) == 0 {
		return given
	}
	kept := access.Attributes{}
	for name, value := range given {
		i := slices.IndexFunc(r.aboutReads, func(a attribute) bool { return a.name == text.NFC(name) })
		if i < 0 {
			continue
		}
		kept[name], _ = r.aboutReads[i].of.Edit(value, func(_ expr.Path, _ *expr.Object, fields map[string]any) map[string]any {
			fields = maps.Clone(fields)
			maps.DeleteFunc(fields, func(name string, _ any) bool { return !r.aboutFields[text.NFC(name)] })
			return fields
		})
	}
	return kept
}
