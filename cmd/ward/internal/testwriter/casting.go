package testwriter

import (
	"errors"
	"fmt"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/lang/model"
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
		if is == day || is == instant {
			c.byValue[value].is = is // Where else the same text stands, any string will do.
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
	// One stand-in may make room for another: a ward can give way to its department once the subject's ward has.
	for _, s := range c.secrets {
		if s.chosen == s.real {
			c.replace([]*secret{s})
		}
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
	group = slices.DeleteFunc(slices.Clone(group), func(s *secret) bool { return len(s.standIns) == 0 })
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
	staged := c.decide(s)
	return replay.Same(c.expected(s, staged), staged)
}

// decide returns the zero decision, which is like no other, if a stand-in has spoilt the grant.
func (c *casting) decide(s scene) access.Decision {
	grants, err := pdp.NewGrants(s.grants)
	if err != nil {
		return access.Decision{}
	}
	return c.Policy.DecideAt(s.request, c.Time, grants)
}

// expected is the recorded decision, with the scene's name for its grant. Parameters that
// read the request are those of the scene's own decision.
func (c *casting) expected(s scene, staged access.Decision) access.Decision {
	decision := *c.Decision
	decision.Obligations = slices.Clone(decision.Obligations)
	for i, o := range decision.Obligations {
		if rule := model.FindRule(c.policy, o.Rule); rule != nil && rule.Parameters != nil {
			decision.Obligations[i].Parameters = access.Parameters{}
			if i < len(staged.Obligations) {
				decision.Obligations[i].Parameters = staged.Obligations[i].Parameters
			}
		}
	}
	if len(s.grants) > 0 {
		decision.Grant = s.grants[0].ID
	}
	return decision
}
