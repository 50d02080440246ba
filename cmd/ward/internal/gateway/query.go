package gateway

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// maxParameters is below the 1,000 after which PHP and Express drop the rest of a query.
const maxParameters = 500

// query holds every parameter that some backend could find in a query.
type query []parameter

type parameter struct {
	name, value string
	// aliases are the folded names for which a backend could take this one.
	aliases []string
	// unclear is set if backends differ over its value: it is badly escaped, or next to a ";", at which some split.
	unclear bool
}

func parseQuery(raw string) (parameters query, _ error) {
	for pair := range strings.SplitSeq(raw, "&") {
		for piece := range strings.SplitSeq(pair, ";") {
			if piece == "" {
				continue
			}
			rawName, rawValue, _ := strings.Cut(piece, "=")
			name, err := url.QueryUnescape(rawName)
			if err != nil || strings.ContainsRune(name, 0) {
				return nil, errors.New("the name of a query parameter is badly escaped, or has a NUL")
			}
			value, err := url.QueryUnescape(rawValue)
			// Several frameworks read "id[]", "id[0]" and "[id]" as "id".
			bare := strings.TrimLeft(name, "[]")
			if end := strings.IndexAny(bare, "[]"); end >= 0 {
				bare = bare[:end]
			}
			parameters = append(parameters, parameter{name, value, []string{foldName(name), foldName(bare)}, err != nil || piece != pair})
		}
	}
	return parameters, nil
}

// like returns the parameters that a backend could take for the named one.
func (q query) like(name string) (found query) {
	folded := foldName(name)
	for _, p := range q {
		if slices.Contains(p.aliases, folded) {
			found = append(found, p)
		}
	}
	return found
}

// contradicts reports whether a backend could find the named parameter with any other value than this.
func (q query) contradicts(name, value string) bool {
	return slices.ContainsFunc(q.like(name), func(p parameter) bool { return p.unclear || p.value != value })
}

// value refuses a parameter for which a backend could find another value.
func (q query) value(name string) (value string, given bool, _ error) {
	found := q.like(name)
	switch {
	case len(found) == 0:
		return "", false, nil
	case len(q) > maxParameters:
		return "", false, fmt.Errorf("the query is over the limit of %d parameters", maxParameters)
	case len(found) > 1 || found[0].name != name || found[0].unclear:
		return "", false, fmt.Errorf("the query parameter %s is repeated, spelt otherwise, badly escaped or next to a \";\"", name)
	}
	return found[0].value, true, nil
}
