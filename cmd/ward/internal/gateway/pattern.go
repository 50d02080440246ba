package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/support/text"
)

// pattern is a route's label, such as "PUT PATCH /records/{id}".
type pattern struct {
	methods  []string
	segments []patternSegment
	// rest names a last wildcard that takes any number of segments, if there is one.
	rest string
	// These say whether the path may end in a slash, and whether it may end without one.
	withSlash, withoutSlash bool
}

// patternSegment is a wildcard or else a literal.
type patternSegment struct{ wildcard, literal, folded string }

var (
	methodName   = regexp.MustCompile(`^[A-Z][A-Z-]*$`)
	wildcardName = regexp.MustCompile(`^\{([A-Za-z_][\w-]*)(\.\.\.)?\}$`)
)

func parsePattern(label string) (p pattern, _ error) {
	methods, rest, rooted := strings.Cut(text.NFC(label), "/")
	p.methods = strings.Fields(strings.ReplaceAll(methods, ",", " "))
	if !rooted || len(p.methods) == 0 {
		return p, errors.New(`a route's label is one or more methods and then a path, such as "GET /records/{id}"`)
	}
	for _, method := range p.methods {
		if !methodName.MatchString(method) {
			return p, fmt.Errorf(`%s is not a method; write each out in capitals, as in "PUT PATCH /records/{id}"`, text.Quote(method))
		}
		if method == http.MethodHead {
			return p, errors.New("HEAD takes the route of GET, since a backend answers both with one handler; write GET")
		}
	}
	rest, slashIsOptional := strings.CutSuffix("/"+rest, "/?")
	rest, endsInSlash := strings.CutSuffix(rest, "/")
	p.withSlash, p.withoutSlash = endsInSlash || slashIsOptional, !endsInSlash
	for _, written := range strings.Split(rest, "/")[1:] {
		if err := p.add(written); err != nil {
			return p, err
		}
	}
	if p.rest != "" && p.withSlash {
		return p, errRestIsLast
	}
	return p, nil
}

var errRestIsLast = errors.New("{NAME...} takes the rest of the path, so nothing may follow it")

func (p *pattern) add(written string) error {
	wildcard := wildcardName.FindStringSubmatch(written)
	switch {
	case p.rest != "":
		return errRestIsLast
	case wildcard == nil && (strings.ContainsAny(written, "{}*") || strings.HasPrefix(written, ":")):
		return fmt.Errorf("%s is no wildcard: one is a whole segment, written {NAME}, or {NAME...} for the rest of the path", text.Quote(written))
	case wildcard == nil:
		literal, err := parseSegment(written)
		if err != nil {
			return fmt.Errorf("no request could take this route, since its path %w", err)
		}
		p.segments = append(p.segments, patternSegment{literal: literal, folded: fold(literal)})
	case slices.Contains(p.wildcards(), wildcard[1]):
		return fmt.Errorf("there are two wildcards called %s", text.Quote(wildcard[1]))
	case wildcard[2] != "":
		p.rest = wildcard[1]
	default:
		p.segments = append(p.segments, patternSegment{wildcard: wildcard[1]})
	}
	return nil
}

func (p *pattern) wildcards() (names []string) {
	for _, segment := range p.segments {
		if segment.wildcard != "" {
			names = append(names, segment.wildcard)
		}
	}
	if p.rest != "" {
		names = append(names, p.rest)
	}
	return names
}

// takes reports whether the pattern has room for a path of so many segments.
func (p *pattern) takes(segments int) bool {
	return segments == len(p.segments) || p.rest != "" && segments > len(p.segments)
}

// resembles reports whether a lenient router would match the folded segments to the pattern.
func (p *pattern) resembles(folded []string) bool {
	if !p.takes(len(folded)) {
		return false
	}
	for i, segment := range p.segments {
		if segment.wildcard == "" && segment.folded != folded[i] {
			return false
		}
	}
	return true
}

// isSpeltAs reports whether a path that resembles the pattern also has its letter case and its last slash.
func (p *pattern) isSpeltAs(asked path) bool {
	for i, segment := range p.segments {
		if segment.wildcard == "" && segment.literal != asked.segments[i] {
			return false
		}
	}
	switch {
	case p.rest != "":
		return asked.endsInSlash || len(asked.segments) > len(p.segments)
	case asked.endsInSlash:
		return p.withSlash
	}
	return p.withoutSlash
}

// values returns what the wildcards stand for in a path that matches.
func (p *pattern) values(asked path) map[string]string {
	values := map[string]string{}
	for i, segment := range p.segments {
		if segment.wildcard != "" {
			values[segment.wildcard] = asked.segments[i]
		}
	}
	if p.rest != "" {
		values[p.rest] = strings.Join(asked.segments[len(p.segments):], "/")
	}
	return values
}

// overlaps reports whether some request resembles both patterns.
func (p *pattern) overlaps(other *pattern) bool {
	if !p.takes(len(other.segments)) && !other.takes(len(p.segments)) {
		return false
	}
	for i := range min(len(p.segments), len(other.segments)) {
		a, b := &p.segments[i], &other.segments[i]
		if a.wildcard == "" && b.wildcard == "" && a.folded != b.folded {
			return false
		}
	}
	return slices.ContainsFunc(p.methods, func(method string) bool { return slices.Contains(other.methods, method) })
}

// covers reports, of two patterns that overlap, whether every path that resembles the other resembles p too.
func (p *pattern) covers(other *pattern) bool {
	if !p.takes(len(other.segments)) || other.rest != "" && p.rest == "" {
		return false
	}
	for i, segment := range p.segments {
		if segment.wildcard == "" && other.segments[i].wildcard != "" {
			return false
		}
	}
	return true
}
