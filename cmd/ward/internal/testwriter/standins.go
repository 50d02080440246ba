package testwriter

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// mostTrials bounds the search, each step of which copies and decides the whole request.
const mostTrials = 2000

// secret is a value to be replaced, wherever it stands.
type secret struct {
	real any
	is   noun
	// place is the first in which it was met.
	place string
	// standIns are in order of preference, and chosen is one of them, or else real.
	standIns []any
	chosen   any
}

// casting chooses the stand-ins.
type casting struct {
	*original
	secrets []*secret
	byValue map[any]*secret
	counts  map[noun]int
	trials  int
}

// cast replaces every value that it can without changing the decision.
func cast(o *original) (*casting, error) {
	c := &casting{original: o, byValue: map[any]*secret{}, counts: map[noun]int{}}
	meet := func(value any, is noun, place string) any {
		if s, isText := value.(string); c.byValue[value] == nil && !(isText && is == word && c.isPublic(s)) {
			c.byValue[value] = &secret{real: value, is: is, place: place, chosen: value}
			c.secrets = append(c.secrets, c.byValue[value])
		}
		return fmt.Sprint(value, ".") // Any other id brings the directory's attributes into the scene.
	}
	o.scene(meet)
	for _, s := range c.secrets {
		s.standIns = c.standInsFor(s)
	}
	c.replace(c.secrets)
	if c.trials > mostTrials {
		return nil, errors.New("the decision depends on too many of the request's values to find which can be replaced")
	}
	return c, nil
}

// isPublic holds for the names of organisations and roles, which identify nobody.
func (c *casting) isPublic(s string) bool {
	return s == c.policy.Site || s == c.Request.Subject.Organisation || c.policy.Roles[s] != nil
}

func (c *casting) current() scene {
	return c.scene(func(value any, _ noun, _ string) any {
		if s := c.byValue[value]; s != nil {
			return s.chosen
		}
		return value
	})
}

// replace gives a group of secrets their stand-ins. If that changes the decision, it tries
// each half of the group, and for a single secret each further stand-in.
func (c *casting) replace(group []*secret) {
	for choice := 0; len(group) > 0 && choice < len(group[0].standIns) && c.trials <= mostTrials; choice++ {
		for _, s := range group {
			s.chosen = s.standIns[choice]
		}
		c.trials++
		if c.decidesAlike() {
			return
		}
		for _, s := range group {
			s.chosen = s.real
		}
		if len(group) > 1 {
			c.replace(group[:len(group)/2])
			c.replace(group[len(group)/2:])
			return
		}
	}
}

func (c *casting) decidesAlike() bool {
	s := c.current()
	grants, err := pdp.NewGrants(s.grants)
	return err == nil && replay.Same(c.expected(s), c.Policy.DecideAt(s.request, c.Time, grants))
}

// expected is the recorded decision, with the scene's name for its grant.
func (c *casting) expected(s scene) access.Decision {
	decision := *c.Decision
	if len(s.grants) > 0 {
		decision.Grant = s.grants[0].ID
	}
	return decision
}

func (c *casting) standInsFor(s *secret) []any {
	real, _ := s.real.(string)
	if s.is == instant {
		t, _ := text.ParseTime(real)
		return []any{time.Date(t.Year(), 1, 1, 0, 0, 0, 0, time.UTC).Format(time.RFC3339)}
	}
	for {
		c.counts[s.is]++
		standIns := []any{float64(longNumber + c.counts[s.is])}
		if s.is != number {
			standIns = c.shaped(fmt.Sprintf("%s-%d", s.is, c.counts[s.is]), real)
		}
		if !slices.ContainsFunc(standIns, c.isTaken) {
			return standIns
		}
	}
}

func (c *casting) isTaken(value any) bool {
	s, _ := value.(string)
	return c.byValue[value] != nil || c.constants[value] || c.policy.Users[s] != nil || s != "" && c.isPublic(s)
}

// shaped returns a name, and then forms of it that share with the real string what the
// policy may ask of it: the parts that conditions look for, and its length.
func (c *casting) shaped(name, real string) []any {
	plain := name
	if at := strings.LastIndex(real, "@"); at >= 0 && c.isPublic(real[at+1:]) {
		plain += real[at:]
	}
	var prefix, suffix string
	sought := func(method string, has func(s, part string) bool) []string {
		return slices.DeleteFunc(slices.Clone(c.parts[method]), func(part string) bool { return c.byValue[part] != nil || !has(real, part) })
	}
	for _, part := range sought("startsWith", strings.HasPrefix) {
		prefix = part // The longest is the last.
	}
	for _, part := range sought("endsWith", strings.HasSuffix) {
		if len(part) > len(suffix) {
			suffix = part
		}
	}
	start := prefix + strings.Join(append(sought("contains", strings.Contains), name), " ")
	padding := strings.Repeat("x", max(0, utf8.RuneCountInString(real)-utf8.RuneCountInString(start+suffix)))
	return slices.Compact([]any{plain, start + suffix, start + padding + suffix})
}
