package testwriter

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/support/text"
)

func (c *casting) standInsFor(s *secret) []any {
	real, _ := s.real.(string)
	switch s.is {
	case instant:
		t, _ := text.ParseTime(real)
		return []any{time.Date(t.Year(), 1, 1, 0, 0, 0, 0, time.UTC).Format(time.RFC3339)}
	case day:
		return c.daysAround(real)
	}
	standIns := c.madeUp(s)
	if s.is == person && c.policy.Settings.RefuseUnlisted {
		// Of the site's own, only a workload can be outside the directory.
		standIns = append(standIns, "spiffe://example.org/"+fmt.Sprintf("%s-%d", s.is, c.counts[s.is]))
	}
	standIns = slices.Concat(standIns, c.withNamedPieces(real, standIns[0]), c.networkOf(real))
	// A member that a rule names comes first, since a made-up one makes within() unknown.
	var named, unnamed []any
	for _, member := range c.above(real) {
		if c.constants[member] && s.is == word {
			named = append(named, member)
		} else {
			unnamed = append(unnamed, member)
		}
	}
	return slices.Concat(named, standIns, unnamed)
}

// daysAround returns the ends of a date's year and then of its month, less any that the request holds.
func (c *casting) daysAround(real string) (days []any) {
	t, _ := time.Parse(time.DateOnly, real)
	year, month := time.Date(t.Year(), 1, 1, 0, 0, 0, 0, time.UTC), t.AddDate(0, 0, 1-t.Day())
	for _, end := range []time.Time{year, year.AddDate(1, 0, -1), month, month.AddDate(0, 1, -1)} {
		if written := end.Format(time.DateOnly); c.byValue[written] == nil {
			days = append(days, written)
		}
	}
	return days
}

// above returns the nearest members over one in any hierarchy, the nearest first. It leaves out
// the directory's users, and those that the request holds but for an attribute's value that a rule names.
func (c *casting) above(member string) (found []string) {
	const most = 16
	for _, name := range slices.Sorted(maps.Keys(c.policy.Hierarchies)) {
		reached := []string{member}
		for i := 0; i < len(reached); i++ {
			for _, parent := range c.policy.Hierarchies[name].Parents[reached[i]] {
				if len(reached) <= most && !slices.Contains(reached, parent) {
					reached = append(reached, parent)
				}
			}
		}
		found = append(found, reached[1:]...)
	}
	return slices.DeleteFunc(found, func(name string) bool {
		held := c.byValue[name]
		return c.policy.Users[name] != nil || held != nil && (held.is != word || !c.constants[name])
	})
}

// withNamedPieces returns, for each way in which the policy splits a string, the pieces that it
// names with a made-up one in place of each other.
func (c *casting) withNamedPieces(real string, madeUp any) (standIns []any) {
	for _, separator := range c.parts["split"] {
		pieces := strings.Split(real, separator)
		for i, piece := range pieces {
			if !c.constants[piece] || c.byValue[piece] != nil || c.policy.Users[piece] != nil {
				pieces[i] = fmt.Sprint(madeUp)
			}
		}
		if joined := strings.Join(pieces, separator); separator != "" && !c.isTaken(joined) {
			standIns = append(standIns, joined)
		}
	}
	return standIns
}

// networkOf returns the first address of an IP address's network: its /24, or for IPv6 its /48.
func (c *casting) networkOf(real string) []any {
	address, err := netip.ParseAddr(real)
	if err != nil {
		return nil
	}
	bits := 48
	if address.Is4() {
		bits = 24
	}
	first := netip.PrefixFrom(address, bits).Masked().Addr().String()
	if c.byValue[first] != nil {
		return nil
	}
	return []any{first}
}

// madeUp returns forms of a name that nothing else in the request or the policy has.
func (c *casting) madeUp(s *secret) []any {
	real, _ := s.real.(string)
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
