package sieve

import (
	"encoding/binary"
	"math"
	"net/netip"
	"strings"
	"unicode"

	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"

	"github.com/wardpolicy/ward/internal/lang/eval"
	"github.com/wardpolicy/ward/internal/lang/expr"
)

// Source is an expression whose values are looked up: one value, or one for each item of a list.
type Source struct {
	// Node is the expression, inside a map loop for each list.
	Node *expr.Node
	// depth is the number of those loops.
	depth int
	form
	lookups [kinds]Lookup
	reader  *eval.Reader
}

// form is what a source makes of each of its strings.
type form struct {
	spelling spelling
	// hierarchy is for withAncestors.
	hierarchy *expr.Hierarchy
}

// spelling is a way to write a string for looking up.
type spelling string

// The spellings.
const (
	asItIs spelling = "as it is"
	// caseless has no letter case.
	caseless spelling = "folded"
	// asBits is an address's family and then a character for each of its bits, so that a network is a prefix.
	asBits spelling = "bits"
	// withAncestors is several strings: a member of a hierarchy, and all that lies above it.
	withAncestors spelling = "ancestors"
)

var plainForm = form{spelling: asItIs}

func (s *Source) lookup(kind Kind) *Lookup {
	s.lookups[kind] = Lookup{s, kind}
	return &s.lookups[kind]
}

func (f *Finder) source(value *expr.Node, in scope, as form) *Source {
	for i := len(in) - 1; i >= 0; i-- {
		value = expr.Loop(operators.Map, expr.ListOf(value.Type), value.Span, in[i].collection, in[i].variable, value)
	}
	label := string(as.spelling)
	if as.hierarchy != nil {
		label += string(binary.AppendUvarint(nil, f.number(as.hierarchy)))
	}
	identity := f.identity(value, label)
	if f.sources[identity] == nil {
		f.sources[identity] = &Source{Node: value, depth: len(in), form: as}
	}
	return f.sources[identity]
}

// Prepare makes a source ready to be read, and reports whether it can be.
func (f *Finder) Prepare(s *Source) bool {
	if s.reader == nil {
		s.reader = eval.NewReader(s.Node)
	}
	if s.reader == nil && f.affords(s.Node.Size) {
		s.reader = eval.NewReader(writtenOut(s.Node))
	}
	return s.reader != nil
}

// writtenOut returns a copy that works each part out where it stands. A reader cannot take a value
// that is kept for reuse, or a shared local other than a condition, such as a list made by a for.
func writtenOut(n *expr.Node) *expr.Node {
	if n.Value != nil || n.IsShared() && n.Type.Kind == expr.KindBool {
		return n
	}
	plain := *n
	plain.Shared, plain.Kept, plain.Reuses, plain.Args = nil, false, nil, make([]*expr.Node, len(n.Args))
	for i, arg := range n.Args {
		plain.Args[i] = writtenOut(arg)
	}
	return &plain
}

// Read is [eval.Reader.Read], in the source's spelling. It is safe for concurrent use, once Prepare has succeeded.
func (s *Source) Read(frame *eval.Frame, into *eval.Reading) bool {
	if !s.reader.Read(frame, into) {
		return false
	}
	switch s.spelling {
	case caseless:
		for i, value := range into.Texts {
			into.Texts[i] = fold(value)
		}
	case asBits:
		for i, value := range into.Texts {
			address, err := netip.ParseAddr(value)
			into.Texts[i], into.HasUnknown = bitsOf(address.Unmap()), into.HasUnknown || err != nil
		}
	case withAncestors:
		return s.addAncestors(into)
	}
	return true
}

// These bound the ancestors that are listed for one member, and for all of a request's.
const (
	mostAncestors    = 256
	mostAncestorsAll = 1 << 14
)

func (s *Source) addAncestors(into *eval.Reading) bool {
	for _, member := range into.Texts {
		var complete bool
		into.Texts, complete = s.hierarchy.AppendAbove(into.Texts, member, mostAncestors)
		if !complete || len(into.Texts) > mostAncestorsAll {
			return false
		}
		into.HasUnknown = into.HasUnknown || !s.hierarchy.Has(member)
	}
	return true
}

// fold gives each character the least of those that a pattern takes for the same under (?i).
func fold(s string) string {
	return strings.Map(func(r rune) rune {
		least := r
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			least = min(least, other)
		}
		return least
	}, s)
}

// bitsOf returns "" for an address that is not valid.
func bitsOf(address netip.Addr) string {
	if !address.IsValid() {
		return ""
	}
	var spelt [1 + 128]byte
	bytes, size := address.As16(), address.BitLen()
	spelt[0] = byte(size)
	for i := range size {
		bit := 128 - size + i
		spelt[1+i] = '0' + bytes[bit/8]>>(7-bit%8)&1
	}
	return string(spelt[:1+size])
}

// identities tell expressions apart by what they compute, whichever file or load they come from.
type identities struct {
	// numbers stand for long locals, long constants and hierarchies, by their addresses.
	numbers map[any]uint64
	buffer  []byte
}

func newIdentities() identities { return identities{numbers: map[any]uint64{}} }

func (d *identities) number(address any) uint64 {
	if d.numbers[address] == 0 {
		d.numbers[address] = uint64(len(d.numbers) + 1)
	}
	return d.numbers[address]
}

func (d *identities) identity(n *expr.Node, label string) string {
	d.buffer = d.buffer[:0]
	d.writeText(label)
	d.write(n)
	return string(d.buffer)
}

func (d *identities) writeNumber(n uint64) { d.buffer = binary.AppendUvarint(d.buffer, n) }

func (d *identities) writeText(s string) {
	d.writeNumber(uint64(len(s)))
	d.buffer = append(d.buffer, s...)
}

func (d *identities) write(n *expr.Node) {
	const byAddress = math.MaxUint8
	switch {
	case n.IsShared():
		d.buffer = append(d.buffer, byAddress)
		d.writeNumber(d.number(n.Shared))
	case n.Value != nil && n.Values() > expr.ShortList:
		d.buffer = append(d.buffer, byAddress)
		d.writeNumber(d.number(n))
	case n.Variable != nil:
		d.buffer = append(d.buffer, byte(n.Op))
		d.writeNumber(uint64(n.Variable.Slot))
	case n.Op == expr.OpConst:
		d.buffer = append(d.buffer, byte(n.Op), byte(n.Type.Kind))
		d.writeConstant(n)
	default:
		d.buffer = append(d.buffer, byte(n.Op), byte(n.Type.Kind))
		d.writeText(n.Name)
		d.writeNumber(uint64(len(n.Args)))
		for _, arg := range n.Args {
			d.write(arg)
		}
	}
}

func (d *identities) writeConstant(n *expr.Node) {
	switch v := n.Value.(type) {
	case types.String:
		d.buffer = append(d.buffer, 's')
		d.writeText(string(v))
	case types.Double:
		d.buffer = append(d.buffer, 'n')
		d.writeNumber(math.Float64bits(float64(v)))
	case types.Bool, types.Int, types.Timestamp, types.Duration:
		d.buffer = append(d.buffer, 'v')
		d.writeNumber(d.number(v))
	default:
		d.buffer = append(d.buffer, 'v')
		d.writeNumber(d.number(n))
	}
}
