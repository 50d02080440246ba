package words

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// alphabet has letters that compose with an accent and that do not, marks that must be in order,
// and a rune of each sort that assertions tell apart.
var alphabet = []string{"a", "b", "A", "\n", "\u0301", "\u0316", "á"}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func randomText(random *rand.Rand, from []string, longest int) string {
	var text strings.Builder
	for range random.IntN(longest + 1) {
		text.WriteString(pick(random, from...))
	}
	return text.String()
}

// everyText is all the strings over the alphabet that have up to longest runes.
func everyText(longest int) []string {
	texts := []string{""}
	for i := 0; len([]rune(texts[i])) < longest; i++ {
		for _, letter := range alphabet {
			texts = append(texts, texts[i]+letter)
		}
	}
	return texts
}

func randomPattern(random *rand.Rand, depth int) string {
	if depth == 0 {
		return pick(random, pick(random, alphabet...), pick(random, alphabet...),
			pick(random, ".", "(?s:.)", `\w`, `\W`, `\pM`, `\p{Ll}`, "[^a]", "[a-b]", `[^\x00-\x{10FFFF}]`),
			pick(random, "^", "$", `\b`, `\B`, "(?m:^)", "(?m:$)", ""))
	}
	a, b := randomPattern(random, depth-1), randomPattern(random, random.IntN(depth))
	return pick(random, a+b, a+b, a+b, "("+a+"|"+b+")", "(?i:"+a+")", "(?:"+a+")"+pick(random, "*", "+", "?", "*?", "{2}", "{1,2}"))
}

func randomTest(random *rand.Rand) Test {
	kind := pick(random, Among, Prefix, Suffix, Substring, Pattern, Pattern, Below, Above, Shorter, OfLength)
	test := Test{Kind: kind, Text: randomText(random, alphabet, 2), Length: random.IntN(5), Holds: random.IntN(2) == 0}
	if kind == Pattern {
		test.Text = fmt.Sprintf(pick(random, "%s", "^(?s:%s)$"), randomPattern(random, 3))
	}
	if kind == Among {
		for range pick(random, 1, 5, 2*maxMerged) {
			test.Choices = append(test.Choices, randomText(random, alphabet, 3)+pick(random, "", "", "", "\xc3"))
		}
		slices.Sort(test.Choices)
	}
	return test
}

// checkExact holds Find against those of the candidates that pass, and tells if it was complete.
func checkExact(t *testing.T, f *Finder, tests []Test, count int, candidates []string) bool {
	t.Helper()
	found, complete := find(t, f, tests, "ab", count, 1_000_000)
	if !complete && len(found) < count {
		t.Fatalf("%+v: undecided after %+q", tests, found)
	}
	again, _ := find(t, f, tests, "ab", count, 1_000_000)
	if !reflect.DeepEqual(found, again) {
		t.Fatalf("%+v: found %+q, and then %+q", tests, found, again)
	}
	if !complete {
		return false
	}
	for _, s := range candidates {
		if passesAll(f, s, tests) && !slices.Contains(found, s) {
			t.Fatalf("%+v: %+q is called complete, but lacks %+q", tests, found, s)
		}
	}
	return true
}

func TestAgreesWithTryingEveryString(t *testing.T) {
	testkit.SkipUnderRace(t)
	const rounds = 2000
	candidates := slices.DeleteFunc(everyText(4), func(s string) bool { return !isNFC(s) })
	f, completes := NewFinder(), 0
	for seed := range uint64(rounds) {
		random := rand.New(rand.NewPCG(seed, 0))
		var tests []Test
		if seed%2 == 0 {
			tests = []Test{is(Pattern, "^["+strings.Join(alphabet, "")+"]{0,4}$")}
		}
		for range 1 + random.IntN(5) {
			tests = append(tests, randomTest(random))
		}
		if checkExact(t, f, tests, pick(random, 1, 3, 30), candidates) {
			completes++
		}
	}
	if completes < rounds/5 || completes > rounds*4/5 {
		t.Errorf("the problems are one-sided: %d of %d are complete", completes, rounds)
	}
}

// A search would miss an automaton that refuses too much only where its strings are the last.
func TestAutomataAgreeWithPasses(t *testing.T) {
	testkit.SkipUnderRace(t)
	texts := everyText(3)
	for seed := range uint64(2000) {
		test := randomTest(rand.New(rand.NewPCG(seed, 1)))
		test.Holds = test.Holds && test.Kind != Among
		q := &query{Finder: NewFinder(), tests: []Test{test}, budget: &budget{steps: new(1 << 30)}}
		constraints, allowed := q.constraints(), lengthsOf(q.tests)
		for _, s := range texts {
			runes := []rune(s)
			meets := allowed.allow(len(runes)) && !slices.ContainsFunc(constraints, func(c constraint) bool { return !q.meets(runes, c) })
			if meets != q.Passes(s, test) {
				t.Fatalf("%+v: %+q meets the automata: %v", test, s, meets)
			}
		}
	}
}

func TestNetworksAgreeWithTryingEveryAddress(t *testing.T) {
	testkit.SkipUnderRace(t)
	// The networks differ only in the last three bits of these, or are very wide.
	bases := []string{"10.0.0.%d", "::ffff:10.0.0.%d", "::FFFF:a00:%d%%z", "fe80::%d", "fe80:0::%d%%eth0"}
	candidates := []string{"ab", "10.0.0.8", "11.0.0.0", "::", "fe80::8", "fe81::"}
	for _, base := range bases {
		for host := range 8 {
			candidates = append(candidates, fmt.Sprintf(base, host))
		}
	}
	const rounds = 2000
	f, completes := NewFinder(), 0
	for seed := range uint64(rounds) {
		random := rand.New(rand.NewPCG(seed, 2))
		var tests []Test
		for range 1 + random.IntN(5) {
			address := netip.MustParseAddr(fmt.Sprintf(pick(random, bases...), random.IntN(8)))
			network := is(Network, netip.PrefixFrom(address, pick(random, 0, address.BitLen()-random.IntN(4), address.BitLen()-3)).String())
			test := pick(random, network, network, network, network, is(Address, ""), among(pick(random, candidates...), pick(random, candidates...)))
			tests = append(tests, pick(random, test, not(test)))
		}
		if checkExact(t, f, tests, pick(random, 1, 12), candidates) {
			completes++
		}

		// With a test of the spelling too, Find need only be sound.
		witness := pick(random, candidates...)
		tests = append(tests, is(Pattern, "^"+strings.ReplaceAll(witness, ".", `\.`)+"$"))
		if seed%8 == 0 {
			found, complete := find(t, f, tests, "ab", 1, 100_000)
			if complete && len(found) == 0 && passesAll(f, witness, tests) {
				t.Fatalf("%+v: called contradictory, but %q passes", tests, witness)
			}
		}
	}
	if completes < rounds/5 || completes > rounds*4/5 {
		t.Errorf("the problems are one-sided: %d of %d are complete", completes, rounds)
	}
}

func TestAddressPatternsAgreeWithNetip(t *testing.T) {
	testkit.SkipUnderRace(t)
	f, random, addresses := NewFinder(), rand.New(rand.NewPCG(0, 3)), 0
	for range 50_000 {
		var parts []string
		for range random.IntN(10) {
			parts = append(parts, pick(random, "0", "0", "1", "1", "ffff", "ffff", "0aB", "00c0", "d", "", pick(random, "", "00000", "g", "1.2.3.4")))
		}
		octets := []string{"0", "9", "10", "99", "199", "249", "255", pick(random, "256", "01", "", "1.1")}
		dotted := strings.Join([]string{pick(random, octets...), pick(random, octets...), pick(random, octets...), pick(random, octets...)}, ".")
		s := pick(random, "", "", "", ":", "::") + strings.Join(append(parts, pick(random, "1", "1", dotted, dotted, "", ":")), ":") +
			pick(random, "", "", "", "%", "%eth0", "%%\n:.")
		isAddress := f.Passes(s, is(Address, ""))
		if f.Passes(s, is(Pattern, addressPattern)) != isAddress {
			t.Fatalf("%q is an address: %v, but the pattern disagrees", s, isAddress)
		}
		if !isAddress {
			continue
		}
		addresses++
		// However an address is spelt, it meets the constraints of a network that has it, and of
		// the opposite of one that does not.
		address := netip.MustParseAddr(s).Unmap()
		around := netip.PrefixFrom(pick(random, address, address, address.Next()), random.IntN(address.BitLen()+1))
		test := is(Network, around.String())
		test.Holds = f.Passes(s, test)
		q := &query{Finder: f, budget: &budget{steps: new(1 << 30)}}
		if addresses%4 == 0 && slices.ContainsFunc(q.networkConstraints(test), func(c constraint) bool { return !q.meets([]rune(s), c) }) {
			t.Fatalf("%q passes %+v, but not its constraints", s, test)
		}
	}
	if addresses < 5000 {
		t.Errorf("only %d were addresses", addresses)
	}
}

// The search rules out every string that has a part which is not in NFC.
func TestPartsOfNFCAreNFC(t *testing.T) {
	testkit.SkipUnderRace(t)
	letters := []string{"a", "e", "á", "ạ", "ê", "\u0301", "\u0302", "\u0316", "\u0323", "\u0344", "\u034f", "\u1100", "\u1161", "\u11a8", "가", "각",
		"\u0b47", "\u0b3e", "\u0dd9", "\u0dcf", "\u0dca", "\u0f71", "\u0f72", "\U00011099", "\U000110ba", "\U00010041", strings.Repeat("\u0316", 14)}
	random := rand.New(rand.NewPCG(0, 4))
	for range 100_000 {
		runes := []rune(randomText(random, letters, 5))
		if len(runes) == 0 || !isNFC(string(runes)) {
			continue
		}
		if !isNFC(string(runes[1:])) || !isNFC(string(runes[:len(runes)-1])) {
			t.Fatalf("%+q is in NFC, but a part of it is not", string(runes))
		}
	}
}
