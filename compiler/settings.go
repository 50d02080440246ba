package compiler

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// readSettings only ever makes them stricter, so the order of blocks and layers changes nothing.
func (l *layer) readSettings() {
	t, settings := l.translator(nil), &l.Settings
	settings.Unlogged = slices.Clone(settings.Unlogged)
	for block := range l.blocks("settings") {
		l.description(block)
		settings.RefuseUndeclared = t.refuses(block.Attribute("undeclared_attributes")) || settings.RefuseUndeclared
		settings.RefuseUnlisted = t.refuses(block.Attribute("unlisted_people")) || settings.RefuseUnlisted
		if attribute := block.Attribute("unlogged"); attribute != nil {
			if list := t.constantStrings(attribute); list != nil {
				for _, item := range list.Args {
					if path := t.unloggedPath(item); path != nil {
						settings.Unlogged = append(settings.Unlogged, path)
						l.warnIfAboutReads(path, item.Span)
					}
				}
			}
		}
	}
	slices.SortFunc(settings.Unlogged, slices.Compare)
	settings.Unlogged = slices.CompactFunc(settings.Unlogged, slices.Equal)
}

func (l *layer) warnIfAboutReads(path []string, at diag.Span) {
	for _, name := range names(l.Resources) {
		if about := l.Resources[name].About; about != nil && about.Program != nil && about.Source().Reads(path) {
			l.problems.Warnf(at, "the about of resource type %s reads this, so its audit records will not say whom they concern", text.Quote(name))
			return
		}
	}
}

func (t *translator) refuses(attribute *syntax.Attribute) bool {
	n := t.constantOf(attribute, expr.KindString)
	if n == nil {
		return false
	}
	value, _ := n.Text()
	if !slices.Contains(grammar.SettingChoices, value) {
		t.errorf(n.Span, "%s cannot be %s", attribute.Name, text.Quote(value)).Hint = text.Suggest(value, grammar.SettingChoices)
	}
	return value == "refuse"
}

// unloggedPath resolves "ROOT.ATTRIBUTE", which may go on to a field. A slip is an error, since it
// would put into the log what was meant to stay out.
func (t *translator) unloggedPath(item *expr.Node) []string {
	written, _ := item.Text()
	root, rest, _ := strings.Cut(written, ".")
	var shapes []*expr.Type
	if root == "resource" {
		for _, name := range names(t.Resources) {
			shapes = append(shapes, t.Resources[name].Attributes.Shape)
		}
	} else if shape := t.attributesOf(root).Shape; shape != nil {
		shapes = append(shapes, shape)
	}
	for _, shape := range shapes {
		if path := pathIn(shape, rest); path != nil {
			return append([]string{root}, path...)
		}
	}
	known := func() (all []string) {
		for _, shape := range shapes {
			all = append(all, pathsIn(shape, root)...)
		}
		slices.Sort(all)
		return slices.Compact(all)
	}
	t.undeclared(item.Span, written, known, `%s is no declared attribute or field, written as in "resource.diagnoses"`, text.Quote(written))
	return nil
}

// pathIn splits a dotted path into the names of fields, or returns nil. A name may hold a dot itself.
func pathIn(t *expr.Type, dotted string) []string {
	if t == nil || !t.HoldsObject() {
		return nil
	}
	for _, field := range t.Innermost().Object.Fields {
		if field.Name == dotted {
			return []string{dotted}
		}
		if rest, ok := strings.CutPrefix(dotted, field.Name+"."); ok {
			if path := pathIn(field.Type, rest); path != nil {
				return append([]string{field.Name}, path...)
			}
		}
	}
	return nil
}

func pathsIn(t *expr.Type, prefix string) (paths []string) {
	if t == nil || !t.HoldsObject() {
		return nil
	}
	for _, field := range t.Innermost().Object.Fields {
		paths = append(append(paths, prefix+"."+field.Name), pathsIn(field.Type, prefix+"."+field.Name)...)
	}
	return paths
}
