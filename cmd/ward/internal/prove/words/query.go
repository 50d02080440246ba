package words

import (
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/support/text"
)

// budget is the caller's count of steps. Work stops when it falls below reserve.
type budget struct {
	steps   *int
	reserve int
}

func (b *budget) spend(steps int) { *b.steps -= steps }
func (b *budget) spent() bool     { return *b.steps < b.reserve }

// stepsForOneMore is what a query that has enough strings spends on learning if there are others.
const stepsForOneMore = 10_000

// query is one call of Find. It looks for one string more than count, which shows that the
// others are not complete.
type query struct {
	*Finder
	*budget
	tests   []Test
	count   int
	found   []string
	isFound map[string]bool
}

func (q *query) done() bool { return len(q.found) > q.count || q.spent() }

// run tells whether it has found every string that passes.
func (q *query) run(hint string) bool {
	if q.done() {
		return false
	}
	if hint != "" {
		q.offer(hint)
	}
	choices, limited := q.fewestChoices()
	if limited {
		return q.scan(choices)
	}
	if q.requires(Address) || q.requires(Network) {
		return q.findAddresses()
	}
	q.offerLike(hint)
	return q.search(q.constraints())
}

func (q *query) requires(kind Kind) bool {
	return slices.ContainsFunc(q.tests, func(test Test) bool { return test.Kind == kind && test.Holds })
}

// offer keeps s if it is new and passes every test.
func (q *query) offer(s string) bool {
	q.spend(1 + len(s)/64)
	if q.isFound[s] || !utf8.ValidString(s) || !isNFC(s) {
		return false
	}
	failed := slices.IndexFunc(q.tests, func(test Test) bool { return !q.Passes(s, test) })
	if failed >= 0 {
		q.spend(failed / 16)
		return false
	}
	q.spend(len(q.tests) / 16)
	q.found, q.isFound[s] = append(q.found, s), true
	if len(q.found) == q.count {
		q.reserve = max(0, *q.steps-stepsForOneMore)
	}
	return true
}

func isNFC(s string) bool { return text.NFC(s) == s }

// fewestChoices is the shortest list that the string must be among, if there is any, without
// the choices that the tests of order and prefix rule out.
func (q *query) fewestChoices() (choices []string, limited bool) {
	for _, test := range q.tests {
		if test.Kind == Among && test.Holds && (!limited || len(test.Choices) < len(choices)) {
			choices, limited = test.Choices, true
		}
	}
	for _, test := range q.tests {
		passes := func(i int) bool { return q.Passes(choices[i], test) }
		fails := func(i int) bool { return !passes(i) }
		switch {
		case test.Kind == Prefix && test.Holds:
			choices = choices[sort.SearchStrings(choices, test.Text):]
			choices = choices[:sort.Search(len(choices), fails)]
		case test.Kind == Below && test.Holds, test.Kind == Above && !test.Holds:
			choices = choices[:sort.Search(len(choices), fails)]
		case test.Kind == Below, test.Kind == Above:
			choices = choices[sort.Search(len(choices), passes):]
		}
	}
	return choices, limited
}

// scan offers the choices, the empty one last, and tells whether it came to their end.
func (q *query) scan(choices []string) bool {
	for _, choice := range choices {
		if q.done() {
			return false
		}
		if choice != "" {
			q.offer(choice)
		}
	}
	if len(choices) > 0 && choices[0] == "" {
		q.offer("")
	}
	return true
}

// offerLike offers the hint, bare and with numbers, amid the text that the tests require.
func (q *query) offerLike(hint string) {
	if hint == "" {
		return
	}
	stem := strings.TrimRight(hint, "0123456789")
	if stem == hint {
		stem += "-"
	}
	q.offerNumbered(stem, "")

	var prefix, suffix string
	var inside strings.Builder
	for _, test := range q.tests {
		switch {
		case !test.Holds:
		case test.Kind == Prefix && len(test.Text) > len(prefix):
			prefix = test.Text
		case test.Kind == Suffix && len(test.Text) > len(suffix):
			suffix = test.Text
		case test.Kind == Substring:
			inside.WriteString("-" + test.Text)
		}
	}
	for _, rest := range []string{suffix, inside.String() + suffix} {
		if !q.done() {
			q.offer(prefix + hint + rest)
		}
		q.offerNumbered(prefix+stem, rest)
	}
}

// offerNumbered counts up from 2, and after a few failures leaps, to get past a run of numbers
// that are all taken.
func (q *query) offerNumbered(before, after string) {
	const patience, limit = 4, 12
	for number, failures := 2, 0; failures < limit && !q.done(); number++ {
		if q.offer(before + strconv.Itoa(number) + after) {
			continue
		}
		failures++
		if failures > patience {
			number *= 5
		}
	}
}
