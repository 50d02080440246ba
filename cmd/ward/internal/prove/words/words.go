// Package words finds strings that pass tests against constants, or shows that there are none.
// The strings go into examples that people read, so it looks for natural ones first.
package words

import (
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/lang/eval"
)

// Kind is what a Test asks of a string.
type Kind uint8

const (
	Among     Kind = iota // it is one of Choices
	Prefix                // it starts with Text
	Suffix                // it ends with Text
	Substring             // it contains Text
	Pattern               // the regular expression Text matches somewhere in it
	Address               // it is an IP address
	Network               // it is an IP address inside the CIDR network Text
	Below                 // it is less than Text, byte by byte
	Above                 // it is greater than Text, byte by byte
	Shorter               // it has fewer than Length code points
	OfLength              // it has exactly Length code points
)

// Test is a condition on one string. A malformed pattern or network matches nothing.
type Test struct {
	Kind    Kind
	Text    string
	Choices []string // sorted; never changed
	Length  int
	Holds   bool // if false, the string must fail the test
}

// Finder keeps the patterns and networks that it has read. It is for one goroutine.
type Finder struct {
	patterns map[string]*pattern
	networks map[string]netip.Prefix
}

// NewFinder returns a Finder that has read nothing yet.
func NewFinder() *Finder {
	return &Finder{patterns: map[string]*pattern{}, networks: map[string]netip.Prefix{}}
}

// Passes tells whether s meets the test, Holds included.
func (f *Finder) Passes(s string, test Test) bool {
	return f.matches(s, test) == test.Holds
}

func (f *Finder) matches(s string, test Test) bool {
	switch test.Kind {
	case Among:
		_, found := slices.BinarySearch(test.Choices, s)
		return found
	case Prefix:
		return strings.HasPrefix(s, test.Text)
	case Suffix:
		return strings.HasSuffix(s, test.Text)
	case Substring:
		return strings.Contains(s, test.Text)
	case Pattern:
		return f.pattern(test.Text).matches(s)
	case Address:
		_, err := netip.ParseAddr(s)
		return err == nil
	case Network:
		address, err := netip.ParseAddr(s)
		return err == nil && eval.InNetwork(f.network(test.Text), address)
	case Below:
		return s < test.Text
	case Above:
		return s > test.Text
	case Shorter:
		return utf8.RuneCountInString(s) < test.Length
	case OfLength:
		return utf8.RuneCountInString(s) == test.Length
	}
	panic("words: a test has no known kind")
}

// Find returns up to count distinct strings that pass all the tests, each valid UTF-8 in NFC, and
// like hint if it can be. They are complete only if there is surely no other such string: so none,
// and complete, means that the tests contradict each other. Find counts steps down, and stops
// once they are negative.
//
// Within its budget Find gives count strings or is complete, unless a Text is not UTF-8, or
// Network is mixed with kinds other than Address and Among. Once it has count strings, it spends
// only a little on learning whether they are complete.
func (f *Finder) Find(tests []Test, hint string, count int, steps *int) (found []string, complete bool) {
	q := &query{Finder: f, tests: tests, count: max(count, 0), budget: &budget{steps: steps}, isFound: map[string]bool{}}
	complete = q.run(hint)
	if len(q.found) > q.count {
		return q.found[:q.count], false
	}
	return q.found, complete
}

func (f *Finder) pattern(source string) *pattern {
	p, known := f.patterns[source]
	if !known {
		p = compilePattern(source)
		f.patterns[source] = p
	}
	return p
}

// network is the zero Prefix, which contains nothing, if cidr is malformed.
func (f *Finder) network(cidr string) netip.Prefix {
	network, known := f.networks[cidr]
	if known {
		return network
	}
	parsed, err := eval.ParseCIDR(cidr)
	if err == nil {
		network = parsed.Masked()
	}
	f.networks[cidr] = network
	return network
}
