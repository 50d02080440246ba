package sqlfilter

import "github.com/wardpolicy/ward/spec/filter"

func isComputed(o filter.Operand) bool {
	return o.Form == filter.Length || o.Form == filter.Sum || o.Form == filter.Difference || o.Form == filter.Days
}

// presence returns the tests of whether an operand is present, and of whether it is absent.
func (w *writer) presence(o filter.Operand) (present, absent term) {
	switch {
	case o.Form == filter.Constant:
		return always, never
	case o.Form == filter.Keys:
		return w.presence(o.Args[0])
	case isComputed(o):
		value := w.scalar(o).orNull(w)
		return test(value + " IS NOT NULL"), test(value + " IS NULL")
	}
	p := w.place(o)
	if p.column == "" && p.json == nil {
		return always, never
	}
	if p.json == nil && (isScalar(o.Kind) || w.isArray(p)) {
		return indexedTest(p.column + " IS NOT NULL"), indexedTest(p.column + " IS NULL")
	}
	d := w.document(p, o.Kind)
	if d.stored != "" {
		// Text that is not JSON is present, so that it must be well formed.
		return tests(d.stored+" IS NOT NULL", d.kind+" IS NOT 'null'"), anyOf(test(d.stored+" IS NULL"), test(d.kind+" = 'null'"))
	}
	return test(d.kind + " <> 'null'"), test("coalesce(" + d.kind + ", 'null') = 'null'")
}

func (w *writer) present(o filter.Operand) term {
	present, _ := w.presence(o)
	return present
}

func (w *writer) absent(o filter.Operand) term {
	_, absent := w.presence(o)
	return absent
}

func (w *writer) wellFormed(o filter.Operand) term {
	switch {
	case o.Form == filter.Keys:
		return w.wellFormed(o.Args[0])
	case o.Kind == filter.Duration:
		w.widened = true // SQL cannot parse one.
		return w.present(o)
	case isScalar(o.Kind):
		value := w.scalar(o)
		return allOf(value.guard, value.valid)
	}
	p := w.place(o)
	switch {
	case p.rows != nil && o.Kind == filter.List, p.fields != nil && o.Kind != filter.List:
		return always
	case w.isArray(p) && o.Kind == filter.List:
		return isFlatArray(p.column)
	case o.Kind == filter.List:
		return w.document(p, o.Kind).is("array")
	}
	return w.document(p, o.Kind).is("object")
}

// is tests a document's JSON type.
func (d document) is(kind string) term { return test(d.kind + " = '" + kind + "'") }
