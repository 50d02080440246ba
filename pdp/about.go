package pdp

import (
	"context"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// About returns whom a resource concerns, such as a patient's id, by its type's about. It
// returns "" if the type has none, or if the attributes that it reads are absent or faulty.
func (p *Policy) About(given access.Resource) string {
	of := p.resources.get(given.Type)
	if of == nil || of.About == nil {
		return ""
	}
	e := p.borrow(context.Background())
	defer p.giveBack(e)
	e.frame.Values[model.SlotResourceType].SetText(of.Type)
	e.frame.Values[model.SlotResourceID].SetText(text.NFC(given.ID))
	if _, fault := e.bindAttributes(of.aboutReads, given.Attributes, nil); fault != "" {
		return ""
	}
	about, _ := of.About.Text(e.frame)
	return about
}

func (r *resource) readByAbout() []attribute {
	if r.About == nil {
		return nil
	}
	read := r.About.Source().Variables()
	return slices.DeleteFunc(slices.Clone(r.attributes), func(a attribute) bool {
		return !slices.ContainsFunc(read, func(v *expr.Variable) bool { return v.Slot == a.slot })
	})
}
