package compiler

import (
	"strings"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// listCheck is a check of a list's items: against a type, against a resource type's
// operations, or, with neither, for wildcards.
type listCheck struct {
	list     *expr.Node
	item     *expr.Type
	resource *model.Resource
	// by is the file or the local being compiled, which keeps what the check reports and uses.
	by *usage
}

// checkOnce spares a long constant list, which many rules may share, the same check for each of them.
func (t *translator) checkOnce(key listCheck, check func() bool) bool {
	if len(key.list.Args) <= expr.ShortList || key.list.Value == nil {
		return check()
	}
	key.by = t.uses
	ok, done := t.checkedLists[key]
	if !done {
		ok = check()
		t.checkedLists[key] = ok
	}
	return ok
}

// starredItems returns the strings of a list that hold a "*".
func (c *compilation) starredItems(list *expr.Node) []*expr.Node {
	items, known := c.starred[list]
	if known {
		return items
	}
	for _, item := range list.Args {
		if s, _ := item.Text(); strings.Contains(s, "*") {
			items = append(items, item)
		}
	}
	if len(list.Args) > expr.ShortList {
		c.starred[list] = items
	}
	return items
}
