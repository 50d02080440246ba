package words

import (
	"slices"
	"sort"
)

// maxMisses is how many strings may meet every constraint and yet fail a test, before a search
// gives up.
const maxMisses = 40

// search offers the strings that meet the constraints, and tells whether it has offered them all.
// It explores a product of as few constraints as it can: one joins only when a string fails it.
// NFC is learnt in the same way, since no string in NFC has a part that is not.
func (q *query) search(waiting []constraint) bool {
	allowed := lengthsOf(q.tests)
	if allowed.impossible() {
		return true
	}
	var joined []constraint
	var misses, notNFC []string
	enforced := lengths{most: unlimited}
	for !q.done() && len(misses) < maxMisses {
		tried := slices.Concat(q.found, misses)
		slices.Sort(tried)
		slices.Sort(notNFC)
		q.spend(1 + (len(tried)+len(notNFC))/16)
		moves, found := explore(append(joined, q.noneOf(Among, tried), q.noneOf(Substring, notNFC)), enforced, q.budget)
		if !found {
			return !q.spent()
		}
		runes := make([]rune, len(moves))
		for i, m := range moves {
			runes[i] = m.best
		}

		failed := slices.IndexFunc(waiting, func(c constraint) bool { return !q.meets(runes, c) })
		switch {
		case len(runes) > allowed.most:
			enforced.most = allowed.most
		case failed >= 0:
			joined = append(joined, waiting[failed])
			waiting = slices.Delete(waiting, failed, failed+1)
		case !isNFC(string(runes)):
			notNFC = append(notNFC, partNotNFC(runes))
		case !allowed.allow(len(runes)):
			enforced = allowed
		case q.offer(string(runes)):
			q.offerVariants(runes, moves)
		default:
			misses = append(misses, string(runes))
		}
	}
	return false
}

func (q *query) meets(runes []rune, c constraint) bool {
	q.spend(len(runes) / 16)
	s := c.start
	for _, r := range runes {
		if q.spent() {
			return false
		}
		s = s.after(r)
	}
	return s.accepts == c.holds
}

// partNotNFC trims runes, which are not in NFC, at both ends for as long as they stay so.
func partNotNFC(runes []rune) string {
	runes = runes[:sort.Search(len(runes), func(end int) bool { return !isNFC(string(runes[:end])) })]
	length := sort.Search(len(runes), func(length int) bool { return !isNFC(string(runes[len(runes)-length:])) })
	return string(runes[len(runes)-length:])
}

// offerVariants saves searches. From the last place backwards, it offers other runes that are as
// natural, until a few have failed.
func (q *query) offerVariants(runes []rune, moves []*move) {
	const patience = 4
	failures := 0
	for i, m := range slices.Backward(moves) {
		for r := range m.class.members {
			if q.done() || failures == patience {
				return
			}
			if costOf(r) > costOf(m.best) {
				break
			}
			runes[i] = r
			if r != m.best && !q.offer(string(runes)) {
				failures++
			}
		}
		runes[i] = m.best
	}
}
