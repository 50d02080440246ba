package words

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// homes are where addresses are looked for, in order: the ranges for documentation, a private
// one, and then everywhere.
var homes = []netip.Prefix{
	netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("198.51.100.0/24"), netip.MustParsePrefix("203.0.113.0/24"),
	netip.MustParsePrefix("2001:db8::/32"), netip.MustParsePrefix("10.0.0.0/8"),
	netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0"),
}

// mapped addresses count as IPv4, so no IPv6 network has them.
var mapped = netip.MustParsePrefix("::ffff:0:0/96")

// findAddresses is run for tests that require an address.
func (q *query) findAddresses() bool {
	if slices.ContainsFunc(q.tests, func(test Test) bool { return test.Kind == Address && !test.Holds }) {
		return true
	}
	first := q.offerHosts()
	if !first.IsValid() || q.done() {
		return !q.done()
	}

	bySpelling := func(test Test) bool { return test.Kind != Address && test.Kind != Network && test.Kind != Among }
	if !slices.ContainsFunc(q.tests, bySpelling) {
		// No list has every zone.
		for zone := 0; !q.done(); zone++ {
			q.offer(netip.AddrFrom16(first.As16()).WithZone("eth" + strconv.Itoa(zone)).String())
		}
		return false
	}

	var usual []constraint
	for _, test := range q.tests {
		if test.Kind == Network && test.Holds {
			usual = append(usual, q.matching(usualSpelling(q.network(test.Text)), true)...)
		}
	}
	if len(usual) > 0 {
		q.search(slices.Concat(usual, q.matching(addressPattern, true), q.constraints()))
	}
	q.offer(netip.AddrFrom16(first.As16()).String()) // as a mapped address, if it is IPv4
	return q.search(q.constraints())
}

// offerHosts offers addresses that the networks allow, until many have failed other tests. It
// returns the first, which is the zero Addr if there is none or the query is done.
func (q *query) offerHosts() (first netip.Addr) {
	const patience = 300
	failures := 0
	for block := range q.allowedBlocks {
		host := block.Addr()
		if host.BitLen()-block.Bits() > 1 {
			host = host.Next() // the lowest address names the network
		}
		if !first.IsValid() {
			first = host
		}
		for ; block.Contains(host); host = host.Next() {
			if q.done() || failures == patience {
				return first
			}
			if !q.isFound[host.String()] && !q.offer(host.String()) {
				failures++
			}
		}
	}
	return first
}

// allowedBlocks yields networks that together have just the addresses that pass the tests of
// kind Network. They may overlap.
func (q *query) allowedBlocks(yield func(netip.Prefix) bool) {
	blocks, holes := slices.Clone(homes), []netip.Prefix{mapped}
	for _, test := range q.tests {
		if test.Kind != Network {
			continue
		}
		network := q.network(test.Text)
		if !test.Holds {
			holes = append(holes, network)
			continue
		}
		blocks = slices.DeleteFunc(blocks, func(block netip.Prefix) bool { return !block.Overlaps(network) })
		for i, block := range blocks {
			if network.Bits() > block.Bits() {
				blocks[i] = network
			}
		}
	}
	for _, block := range slices.Compact(blocks) {
		if !q.yieldAround(block, holes, yield) {
			return
		}
	}
}

// yieldAround yields the parts of block that are in none of the holes, and tells whether to go on.
func (q *query) yieldAround(block netip.Prefix, holes []netip.Prefix, yield func(netip.Prefix) bool) bool {
	q.spend(1 + len(holes)/16)
	if q.done() {
		return false
	}
	var inside []netip.Prefix
	for _, hole := range holes {
		if !hole.Overlaps(block) {
			continue
		}
		if hole.Bits() <= block.Bits() {
			return true
		}
		inside = append(inside, hole)
	}
	if len(inside) == 0 {
		return yield(block)
	}
	bytes := block.Addr().AsSlice()
	bytes[block.Bits()/8] |= 0x80 >> (block.Bits() % 8)
	middle, _ := netip.AddrFromSlice(bytes)
	return q.yieldAround(netip.PrefixFrom(block.Addr(), block.Bits()+1), inside, yield) &&
		q.yieldAround(netip.PrefixFrom(middle, block.Bits()+1), inside, yield)
}

// networkConstraints are met by every string that passes the test. They are exact for dotted IPv4
// addresses, and let most IPv6 spellings through.
func (q *query) networkConstraints(test Test) []constraint {
	network := q.network(test.Text)
	switch {
	case test.Holds && network.Addr().Is4():
		return append(q.matching(addressPattern, true), q.matching(usualSpelling(network)+`|^[0:]*:(?i:ffff):`, true)...)
	case test.Holds:
		return append(q.matching(addressPattern, true), q.matching(anyIPv6Spelling(network), true)...)
	case network.Addr().Is4():
		return q.matching(usualSpelling(network), false)
	}
	return nil
}

// usualSpelling is a pattern. For IPv4 it matches just the network's dotted addresses, and for
// IPv6 what starts with the groups that its addresses share.
func usualSpelling(network netip.Prefix) string {
	bytes := network.Addr().AsSlice()
	if network.Addr().Is6() {
		return "^" + strings.Join(append(sharedGroups(network), ""), ":")
	}
	octets := make([]string, len(bytes))
	for i, low := range bytes {
		free := min(max(8*(i+1)-network.Bits(), 0), 8)
		if free == 8 {
			octets[i] = anyOctet
			continue
		}
		values := make([]string, 1<<free)
		for offset := range values {
			values[offset] = strconv.Itoa(int(low) + offset)
		}
		octets[i] = "(?:" + strings.Join(values, "|") + ")"
	}
	return "^" + strings.Join(octets, `\.`) + "$"
}

// anyIPv6Spelling is a pattern that every address of the network matches. It has the leading
// groups up to the first that "::" or a dotted end could stand for.
func anyIPv6Spelling(network netip.Prefix) string {
	source := "(?i)^"
	for _, group := range sharedGroups(network) {
		if group == "0" {
			break
		}
		source += "0*" + group + ":"
	}
	return source + "[0-9a-f]*[:.]"
}

// sharedGroups are the whole groups, of the first six, that an IPv6 network's addresses share.
func sharedGroups(network netip.Prefix) []string {
	bytes := network.Addr().As16()
	var groups []string
	for i := range min(network.Bits()/16, 6) {
		groups = append(groups, fmt.Sprintf("%x", binary.BigEndian.Uint16(bytes[2*i:])))
	}
	return groups
}

const anyOctet = `(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)`

// addressPattern matches just what netip.ParseAddr reads.
var addressPattern = func() string {
	const (
		dotted  = anyOctet + `(?:\.` + anyOctet + `){3}`
		group   = `[0-9a-fA-F]{1,4}`
		leading = `(?:` + group + `:)`
	)
	forms := []string{leading + "{7}" + group, leading + "{6}" + dotted}
	for before := range 8 {
		// "::" stands for one group at least, and a dotted end for two.
		head, room := "::", 7-before
		if before > 0 {
			head = fmt.Sprintf("%s{%d}:", leading, before)
		}
		forms = append(forms, head)
		if room >= 1 {
			forms = append(forms, fmt.Sprintf("%s%s{0,%d}%s", head, leading, room-1, group))
		}
		if room >= 2 {
			forms = append(forms, fmt.Sprintf("%s%s{0,%d}%s", head, leading, room-2, dotted))
		}
	}
	return `^(?:` + dotted + `|(?:` + strings.Join(forms, "|") + `)(?:%(?s:.+))?)$`
}()
