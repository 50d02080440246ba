package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// Routes is a routes file that is sound in itself. Of any two routes that overlap, one is the narrower.
type Routes struct {
	list []*route
	// warnings are those that need no policy.
	warnings diag.List
}

// Len returns the number of routes.
func (rs *Routes) Len() int { return len(rs.list) }

type route struct {
	pattern
	label string
	at    diag.Span
	// public is set if no token and no decision is needed. Then there is nothing more, except where.
	public bool
	// where has the form that a wildcard or a query parameter must have, by its name.
	where map[string]*regexp.Regexp

	resource, operation, policySet word
	id, attributes, context        *value
	backendMeets                   []word
	// reads are all the references in the values.
	reads []reference
}

// word is a constant string and its place.
type word struct {
	text string
	at   diag.Span
}

func (r *route) meets(action string) bool {
	return slices.ContainsFunc(r.backendMeets, func(w word) bool { return w.text == action })
}

// formatSuffix is the ".json" that Rails and others take off a path before they route it.
var formatSuffix = regexp.MustCompile(`\.[a-z0-9]{1,8}$`)

// find returns a request's route, if a strict router and a lenient one would both choose it.
func (rs *Routes) find(method string, asked path) (*route, error) {
	if method == http.MethodHead {
		method = http.MethodGet
	}
	found := rs.narrowest(method, asked.folded)
	if found == nil {
		return nil, errors.New("no route has this method and path")
	}
	if !found.isSpeltAs(asked) {
		return nil, fmt.Errorf("the path differs from the route %q only in its spelling or its last slash", found.label)
	}
	last := len(asked.folded) - 1
	if last < 0 || !formatSuffix.MatchString(asked.folded[last]) {
		return found, nil
	}
	bare := slices.Clone(asked.folded)
	bare[last] = formatSuffix.ReplaceAllString(bare[last], "")
	suffixIsWritten := last < len(found.segments) && found.segments[last].wildcard == ""
	if other := rs.narrowest(method, bare); other != found && !suffixIsWritten {
		return nil, fmt.Errorf("the path differs from the route %q only in a suffix", other.label)
	}
	return found, nil
}

// narrowest returns nil if no route resembles the folded segments.
func (rs *Routes) narrowest(method string, folded []string) (found *route) {
	for _, r := range rs.list {
		if r.resembles(folded) && slices.Contains(r.methods, method) && (found == nil || found.covers(&r.pattern)) {
			found = r
		}
	}
	return found
}

// checkOverlaps reports each route for its first clash, since one mistake may clash with thousands.
func (rs *Routes) checkOverlaps(problems *diag.List) {
	for _, r := range rs.list {
		for _, other := range rs.list {
			if other == r || !r.overlaps(&other.pattern) {
				continue
			}
			isWider := r.covers(&other.pattern)
			if isWider == other.covers(&r.pattern) && other.at.Start < r.at.Start {
				problems.Errorf(r.at, "a request could take this route or %q on line %d, and neither is the narrower", other.label, other.at.Line()).Hint =
					"letter case and a last slash do not tell routes apart; remove one, or write a wildcard's values out"
				break
			}
			if isWider && r.public && !other.public && !other.covers(&r.pattern) {
				problems.Warnf(r.at, "this public route surrounds %q on line %d, and opens any other path by which the backend reaches that", other.label, other.at.Line()).Hint =
					"make only those folders public that hold nothing guarded"
				break
			}
		}
	}
}
