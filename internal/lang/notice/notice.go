// Package notice finds what is valid in a compiled policy, a request or a grant, but is most
// likely a slip. It runs after the compiler, so nothing that is compiled depends on it or on the clock.
package notice

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// longAgo leaves time to remove a rule that has run its course, before it is remarked on.
const longAgo = 90 * 24 * time.Hour

// OfPolicies returns the notices about the sites' policies at a time, in source order.
func OfPolicies(policies map[string]*model.Policy, now time.Time) diag.List {
	var found diag.List
	for _, site := range slices.Sorted(maps.Keys(policies)) {
		policy, first := policies[site], len(found)
		r := reader{found: &found, site: At(policy), seen: map[*expr.Node]bool{}}
		for _, rule := range policy.Rules {
			r.rule(rule, now)
		}
		for i := first; i < len(found); i++ {
			found[i].Sites = site
		}
	}
	return found.Sorted()
}

// reader reads one site's rules.
type reader struct {
	found *diag.List
	site  *Site
	// seen holds the long lists and locals, which are read only for the first rule that uses them.
	seen map[*expr.Node]bool
}

func (r reader) isRepeat(n *expr.Node) bool {
	if !n.IsShared() && len(n.Args) <= expr.ShortList {
		return false
	}
	repeat := r.seen[n]
	r.seen[n] = true
	return repeat
}

func (r reader) rule(rule *model.Rule, now time.Time) {
	if rule.Kind == model.Permit && len(rule.Selectors)+len(rule.Terms) == 0 {
		r.found.Noticef(rule.Span, "this permit has no selector and no condition, so it lets anyone do anything").Hint =
			"say whom or what it is for, with roles, resource or when"
	}
	for _, selector := range rule.Selectors {
		if selector.Variable.Slot == model.SlotSubjectID {
			r.ids(rule, selector.Values, selector.Span)
		}
	}
	for _, term := range rule.Terms {
		if end, ends := bound(term, "valid_until"); ends && end.Before(now.Add(-longAgo)) {
			r.found.Noticef(term.Span, "this rule expired on %s, and no longer applies", end.UTC().Format(time.DateOnly)).Hint =
				"remove it, or move valid_until"
		}
		r.condition(rule, term.Node, term.Span)
	}
}

// bound returns the time of a term that comes from the attribute valid_from or valid_until.
func bound(term model.Term, attribute string) (time.Time, bool) {
	if !strings.HasPrefix(term.Span.Text(), attribute) || len(term.Node.Args) != 2 {
		return time.Time{}, false
	}
	instant, ok := term.Node.Args[1].Value.(types.Timestamp)
	return instant.Time, ok
}

// condition reports at the term, since equal parts of different rules are one node, which has no place.
func (r reader) condition(rule *model.Rule, n *expr.Node, term diag.Span) {
	if n.Value != nil || r.isRepeat(n) {
		return
	}
	switch {
	case n.Name == "matches" && len(n.Args) == 2:
		r.pattern(n.Args[1], term)
	case n.IsCall(operators.Equals) || n.IsCall(operators.NotEquals) || n.IsCall(operators.In):
		for i, side := range n.Args {
			if side.Op == expr.OpRead && side.Variable.Slot == model.SlotSubjectID {
				r.ids(rule, n.Args[1-i], term)
			}
		}
	}
	for _, arg := range n.Args {
		r.condition(rule, arg, term)
	}
}

// ids takes what a rule compares the subject's id with: one id, or a list of them.
func (r reader) ids(rule *model.Rule, n *expr.Node, at diag.Span) {
	items := []*expr.Node{n}
	if n.Op == expr.OpList {
		items = n.Args
	}
	elsewhere := slices.ContainsFunc(rule.Keys, func(key model.Key) bool {
		return key.Variable.Slot == model.SlotOrganisation && !admits(key, r.site.policy.Site)
	})
	if elsewhere || n.Value != nil && r.isRepeat(n) {
		return
	}
	// A global rule may name the people of any site, so there only the site's id tells whose an id is.
	isOwnRule := rule.Local || r.site.policy.Source.Flat
	var unlisted []string
	for _, item := range items {
		id, isText := item.Text()
		if isText && r.site.isUnlisted(id) && (r.site.bearsSiteID(id) || isOwnRule && r.site.isLikeTheDirectory(id)) {
			unlisted = append(unlisted, id)
		}
	}
	if len(unlisted) > 0 {
		r.found.Noticef(at, "the directory of site %s does not have %s", text.Quote(r.site.policy.Site), text.List(unlisted)).Hint =
			r.site.suggestUser(unlisted[0])
	}
}

// admits reports whether a value is among a key's.
func admits(key model.Key, value string) bool {
	if long, isLong := key.Values.Value.(*expr.LongList); isLong {
		return long.Contains(types.String(value)) == types.True
	}
	return slices.ContainsFunc(key.Values.Args, func(item *expr.Node) bool { return item.Value == types.String(value) })
}
