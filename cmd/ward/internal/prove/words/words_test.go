package words

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func is(kind Kind, text string) Test { return Test{Kind: kind, Text: text, Holds: true} }
func has(kind Kind, length int) Test { return Test{Kind: kind, Length: length, Holds: true} }
func among(choices ...string) Test {
	return Test{Kind: Among, Choices: slices.Sorted(slices.Values(choices)), Holds: true}
}

func not(test Test) Test {
	test.Holds = !test.Holds
	return test
}

// find is Find, with a check of what it promises about every string.
func find(t *testing.T, f *Finder, tests []Test, hint string, count, steps int) ([]string, bool) {
	t.Helper()
	found, complete := f.Find(tests, hint, count, &steps)
	for i, s := range found {
		if i >= count || !utf8.ValidString(s) || !isNFC(s) || !passesAll(f, s, tests) || slices.Contains(found[:i], s) {
			t.Fatalf("%+v: string %d of %+q should not be there", tests, i, found)
		}
	}
	return found, complete
}

func passesAll(f *Finder, s string, tests []Test) bool {
	return !slices.ContainsFunc(tests, func(test Test) bool { return !f.Passes(s, test) })
}

func TestNaturalStrings(t *testing.T) {
	for _, c := range []struct {
		hint  string
		tests []Test
		want  []string
	}{
		{"someone", nil, []string{"someone", "someone-2", "someone-3"}},
		{"record-1", []Test{not(among("record-1"))}, []string{"record-2", "record-3"}},
		{"someone", []Test{is(Prefix, "dr-"), is(Suffix, "@example.org")}, []string{"dr-someone@example.org", "dr-someone-2@example.org"}},
		{"other", []Test{is(Substring, "ward")}, []string{"other-ward"}},
		{"b", []Test{among("", "a", "b")}, []string{"b", "a", ""}},
		{"", nil, []string{"a", "b"}},
		{"other", []Test{is(Pattern, `^(?s:[A-Z]{2}-\d+)$`)}, []string{"AA-1", "AA-2"}},
		{"other", []Test{is(Above, "x")}, []string{"y", "z"}},
		{"other", []Test{is(Below, "a")}, []string{"1"}},
		{"other", []Test{is(Below, " ")}, []string{""}},
		{"other", []Test{is(Pattern, `^(\t|long)$`)}, []string{"long", "\t"}},
		{"other", []Test{has(OfLength, 3)}, []string{"aaa", "aab"}},
		{"other", []Test{is(Pattern, `[^\x00-\x7f]`)}, []string{"¡"}},
		{"other", []Test{is(Prefix, "\u0301"), is(Suffix, "\u0301"), has(OfLength, 3)}, []string{"\u0301b\u0301"}},
		{"other", []Test{is(Address, "")}, []string{"192.0.2.1", "192.0.2.2"}},
		{"other", []Test{is(Address, ""), not(is(Network, "192.0.0.0/8"))}, []string{"198.51.100.1"}},
		{"other", []Test{is(Address, ""), not(is(Network, "0.0.0.0/0"))}, []string{"2001:db8::1"}},
		{"other", []Test{not(is(Network, "10.0.0.0/8"))}, []string{"other"}},
		{"other", []Test{is(Network, "10.1.2.3/8"), not(is(Network, "10.0.0.0/16"))}, []string{"10.1.0.1"}},
		{"other", []Test{is(Network, "::ffff:10.0.0.0/104")}, []string{"10.0.0.1"}},
		{"other", []Test{is(Network, "10.0.0.7/32"), not(among("10.0.0.7"))}, []string{"::ffff:10.0.0.7%eth0"}},
		{"other", []Test{is(Network, "10.0.0.0/8"), is(Prefix, "10.20.")}, []string{"10.20.1.1"}},
		{"other", []Test{is(Network, "10.0.0.0/8"), not(is(Prefix, "10."))}, []string{"::ffff:10.0.0.1"}},
		{"other", []Test{is(Network, "fd00:1::/32"), is(Suffix, ":beef")}, []string{"fd00:1::beef"}},
	} {
		found, _ := find(t, NewFinder(), c.tests, c.hint, len(c.want), 100_000)
		if !slices.Equal(found, c.want) {
			t.Errorf("%+v: found %+q, want %+q", c.tests, found, c.want)
		}
	}
}

func TestTraps(t *testing.T) {
	const many = 40
	for name, c := range map[string]struct {
		tests []Test
		count int
	}{
		"two prefixes":                    {[]Test{is(Prefix, "ab"), is(Prefix, "ac")}, 0},
		"two suffixes":                    {[]Test{is(Suffix, "ab"), is(Suffix, "bb")}, 0},
		"ends that overlap":               {[]Test{is(Prefix, "ab"), is(Suffix, "bc"), has(Shorter, 4)}, 1},
		"the empty substring":             {[]Test{not(is(Substring, ""))}, 0},
		"a part of a suffix":              {[]Test{is(Suffix, "aab"), not(is(Substring, "ab"))}, 0},
		"no choices":                      {[]Test{among()}, 0},
		"choices that no string can be":   {[]Test{among("e\u0301", "\xff", "a", "a")}, 1},
		"nothing between neighbours":      {[]Test{is(Above, "a"), is(Below, "a\x00")}, 0},
		"little between neighbours":       {[]Test{is(Above, "a"), is(Below, "a\x00\x00\x00")}, 2},
		"equal by order":                  {[]Test{not(is(Above, "a")), not(is(Below, "a"))}, 1},
		"above the last rune":             {[]Test{is(Above, "\U0010FFFF")}, many},
		"no surrogates":                   {[]Test{is(Above, "\uD7FF"), is(Below, "\uE000"), has(OfLength, 1)}, 0},
		"a mark that would compose":       {[]Test{is(Prefix, "e"), is(Pattern, `^.\x{301}`)}, 0},
		"a mark that composes from afar":  {[]Test{is(Pattern, `e\x{316}*\x{301}`)}, 0},
		"marks out of order":              {[]Test{is(Pattern, `[\x{300}-\x{304}][\x{316}-\x{319}]`)}, 0},
		"letters that take no mark":       {[]Test{is(Pattern, `^[a-f]\x{301}$`)}, 3},
		"runes that NFC replaces":         {[]Test{is(Pattern, `[\x{F900}-\x{FA0D}]`)}, 0},
		"jamo":                            {[]Test{is(Pattern, `[\x{1100}-\x{1102}]\x{1161}`)}, 0},
		"the long s folds":                {[]Test{is(Pattern, `(?i)^s$`)}, 3},
		"the kelvin sign is not in NFC":   {[]Test{is(Pattern, `(?i)^k$`)}, 2},
		"a dot is no newline":             {[]Test{not(is(Pattern, `^.*$`)), has(OfLength, 1)}, 1},
		"lines":                           {[]Test{is(Pattern, `(?m)^a$`), has(OfLength, 2)}, 2},
		"no boundary inside a word":       {[]Test{is(Pattern, `a\bb`)}, 0},
		"a malformed pattern":             {[]Test{is(Pattern, `(`)}, 0},
		"one pattern inside another":      {[]Test{is(Pattern, `^\p{Lu}+$`), not(is(Pattern, `^\pL*$`))}, 0},
		"an odd length of pairs":          {[]Test{is(Pattern, `^(ab)*$`), has(OfLength, 5001)}, 0},
		"an even length of pairs":         {[]Test{is(Pattern, `^(ab)*$`), has(OfLength, 5000)}, 1},
		"long":                            {[]Test{is(Prefix, "x"), is(Suffix, "yz"), is(Substring, "mid"), not(has(Shorter, 4000))}, many},
		"long, and of letters":            {[]Test{is(Pattern, `^\pL+\d$`), has(OfLength, 3000)}, many},
		"long, and contradictory":         {[]Test{is(Suffix, "a"), is(Pattern, `b$`), has(OfLength, math.MaxInt)}, 0},
		"every length refused":            {[]Test{has(Shorter, 2), not(has(OfLength, 0)), not(has(OfLength, 1))}, 0},
		"a negative length":               {[]Test{has(Shorter, math.MinInt)}, 0},
		"a pattern with very many states": {[]Test{is(Pattern, `a.{40}$`)}, many},
		"a network inside another":        {[]Test{is(Network, "10.1.0.0/16"), not(is(Network, "10.0.0.0/8"))}, 0},
		"both halves of a network":        {[]Test{is(Network, "10.0.0.0/8"), not(is(Network, "10.0.0.0/9")), not(is(Network, "10.128.0.0/9"))}, 0},
		"both families":                   {[]Test{is(Network, "0.0.0.0/0"), is(Network, "::/0")}, 0},
		"neither family":                  {[]Test{is(Address, ""), not(is(Network, "0.0.0.0/0")), not(is(Network, "::/0"))}, 0},
		"only mapped addresses are left":  {[]Test{is(Network, "::fffe:0:0/95"), not(is(Network, "::fffe:0:0/96"))}, 0},
		"a network without an address":    {[]Test{is(Network, "::/0"), not(is(Address, ""))}, 0},
		"a malformed network":             {[]Test{is(Network, "10.0.0.0")}, 0},
		"one host in many spellings":      {[]Test{is(Network, "::1/128"), not(among("::1", "::1%eth0"))}, many},
		"a network against a prefix":      {[]Test{is(Network, "10.0.0.0/8"), is(Prefix, "192.")}, 0},
		"IPv6 against a prefix":           {[]Test{is(Network, "2001:db8::/32"), is(Prefix, "fe80")}, 0},
		"a prefix inside a network":       {[]Test{is(Address, ""), is(Prefix, "10."), not(is(Network, "10.0.0.0/8"))}, 0},
		"the shortest address":            {[]Test{is(Address, ""), has(Shorter, 3)}, 1},
		"any text in a zone":              {[]Test{is(Address, ""), is(Suffix, "ward")}, many},
	} {
		t.Run(name, func(t *testing.T) {
			found, complete := find(t, NewFinder(), c.tests, "other", many, 200_000)
			if len(found) != c.count || complete != (c.count < many) {
				t.Errorf("found %d, want %d; complete: %v; %+.40q", len(found), c.count, complete, found)
			}
		})
	}
}

func TestNoFalseContradiction(t *testing.T) {
	for witness, tests := range map[string][]Test{
		"é":                    {is(Prefix, "\xc3"), is(Suffix, "\xa9"), has(OfLength, 1)},
		"\uFFFD":               {is(Pattern, `^\x{D800}$`)},
		"::FFFF:a00:1":         {is(Network, "10.0.0.0/8"), not(is(Substring, ".")), not(is(Substring, "f"))},
		"0:0:0:0:0:ffff::":     {is(Network, "0.0.0.0/32"), is(Suffix, "::")},
		"2001:0DB8::1%192.0.2": {is(Network, "2001:db8::/32"), is(Prefix, "2001:0D"), is(Suffix, "192.0.2")},
	} {
		f := NewFinder()
		found, complete := find(t, f, tests, "other", 1, 100_000)
		if !passesAll(f, witness, tests) || complete && !slices.Contains(found, witness) {
			t.Errorf("%+v: found %+q, complete: %v; but %+q should pass", tests, found, complete, witness)
		}
	}
}

func numbered(format string, count int) []string {
	texts := make([]string, count)
	for i := range texts {
		texts[i] = fmt.Sprintf(format, i)
	}
	return texts
}

func TestManyTestsTakeFewSteps(t *testing.T) {
	each := func(texts []string, test func(string) Test) (tests []Test) {
		for _, text := range texts {
			tests = append(tests, test(text))
		}
		return tests
	}
	unequal := func(s string) Test { return not(among(s)) }
	refusals := slices.Clip(slices.Concat(
		each(numbered("record-%d", 3000), unequal),
		each(numbered("p%d/", 3000), func(s string) Test { return not(is(Prefix, s)) }),
		each(numbered("@%d", 3000), func(s string) Test { return not(is(Suffix, s)) })))
	long := Test{Kind: Among, Choices: numbered("%06d", 200_000)}

	for name, c := range map[string]struct {
		tests        []Test
		count, steps int
	}{
		"refusals":                     {refusals, 3, 10_000},
		"refusals and a pattern":       {append(refusals, is(Pattern, `^p\d+/@\d+$`)), 3, 100_000},
		"refusals and a contradiction": {append(refusals, is(Suffix, "x@7"), is(Prefix, "q")), 0, 100_000},
		"all but one refused":          {append(each(numbered("%03d", 999), unequal), is(Pattern, `^\d{3}$`)), 1, 50_000},
		"outside a long list":          {[]Test{long, is(Pattern, `^\d{6}$`)}, 3, 10_000},
		"inside a long list":           {[]Test{not(long), is(Prefix, "19999"), is(Above, "199997")}, 2, 100},
		"many substrings":              {append(each(numbered("<%d>", 20), func(s string) Test { return is(Substring, s) }), is(Pattern, `^[^a-z]+$`)), 3, 200_000},
		"many networks":                {append(each(numbered("10.%d.0.0/16", 255), func(s string) Test { return not(is(Network, s)) }), is(Network, "10.0.0.0/8")), 3, 5_000},
	} {
		found, complete := find(t, NewFinder(), c.tests, "record-1", 3, c.steps)
		if len(found) != c.count || complete != (c.count < 3) {
			t.Errorf("%s: found %q, want %d; complete: %v", name, found, c.count, complete)
		}
	}
}

func TestManyStrings(t *testing.T) {
	found, complete := find(t, NewFinder(), []Test{is(Pattern, `^id-\d{3}$`)}, "other", 1000, 500_000)
	if len(found) != 1000 || !complete {
		t.Errorf("found %d; complete: %v", len(found), complete)
	}
}

func TestBudgetBoundsAHardSearch(t *testing.T) {
	tests := []Test{is(Pattern, `a[ab]{30}$`), not(is(Pattern, `a.{30}$`)), is(Suffix, strings.Repeat("b", 3))}
	steps := 20_000
	found, complete := NewFinder().Find(tests, "other", 1, &steps)
	if len(found) > 0 || complete || steps >= 0 || steps < -1000 {
		t.Errorf("found %q; complete: %v; %d steps left", found, complete, steps)
	}
}
