package quickwire

import (
	"encoding/binary"
	"math"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// A tag is a field's number, shifted, and its wire type. Each known one takes a byte.
const (
	varint  = byte(protowire.VarintType)
	fixed64 = byte(protowire.Fixed64Type)
	sized   = byte(protowire.BytesType)
)

// quickDepth bounds an attribute's value, far below the limit on nesting.
const quickDepth = 16

// fields reads one protobuf message, by the numbers in decision.proto and struct.proto.
type fields struct {
	rest string
	// gaveUp is shared with the messages around and within this one.
	gaveUp *bool
	tag    byte
	seen   uint16
}

func (f *fields) giveUp() { f.rest, *f.gaveUp = "", true }

// next moves to the next field. It gives up if one other than the list is repeated,
// since protobuf would merge the two.
func (f *fields) next(list byte) bool {
	if f.rest == "" || *f.gaveUp {
		return false
	}
	f.tag, f.rest = f.rest[0], f.rest[1:]
	number := f.tag >> 3
	if f.tag >= 0x80 || number != list && f.seen&(1<<number) != 0 {
		f.giveUp()
		return false
	}
	f.seen |= 1 << number
	return true
}

func (f *fields) take(size int) (taken string) {
	if size > len(f.rest) {
		f.giveUp()
		return ""
	}
	taken, f.rest = f.rest[:size], f.rest[size:]
	return taken
}

// varint gives up past 28 bits, which hold the length of any message within the limits.
func (f *fields) varint() (n int) {
	for i := range min(len(f.rest), 4) {
		n |= int(f.rest[i]&0x7f) << (7 * i)
		if f.rest[i] < 0x80 {
			f.rest = f.rest[i+1:]
			return n
		}
	}
	f.giveUp()
	return 0
}

func (f *fields) bytes() string   { return f.take(f.varint()) }
func (f *fields) message() fields { return fields{rest: f.bytes(), gaveUp: f.gaveUp} }

func (f *fields) text() string {
	text := f.bytes()
	if !utf8.ValidString(text) {
		f.giveUp()
	}
	return text
}

func (a *Asked) readBinary(data string, batch bool) bool {
	gaveUp := false
	f := (fields{rest: data, gaveUp: &gaveUp})
	if batch {
		a.readBatch(f)
	} else {
		f.request(&a.Requests[0], a)
	}
	return !gaveUp
}

func (a *Asked) readBatch(f fields) {
	for f.next(1) {
		switch f.tag {
		case 1<<3 | sized:
			n, member := len(a.Requests), f.message()
			if wire.RefuseMember(n, len(member.rest)) != nil {
				f.giveUp()
			}
			a.Requests = append(a.Requests, access.Request{})
			member.request(&a.Requests[n], nil)
		case 2<<3 | sized:
			a.Via = f.text()
		case 3<<3 | sized:
			a.Proof = f.message().proof()
		default:
			f.giveUp()
		}
	}
}

// request takes alone as nil for a request in a batch, which may have no "via".
func (f fields) request(into *access.Request, alone *Asked) {
	for f.next(0) {
		switch {
		case f.tag == 1<<3|sized:
			f.message().subject(&into.Subject)
		case f.tag == 2<<3|sized:
			f.message().resource(&into.Resource)
		case f.tag == 3<<3|sized:
			into.Operation = f.text()
		case f.tag == 4<<3|sized:
			into.Context = f.message().object(0)
		case f.tag == 5<<3|sized:
			into.PolicySet = f.text()
		case f.tag == 6<<3|sized && alone != nil:
			alone.Via = f.text()
		case f.tag == 7<<3|sized && alone != nil:
			alone.Proof = f.message().proof()
		default:
			f.giveUp()
		}
	}
}

func (f fields) subject(into *access.Subject) {
	for f.next(3) {
		switch f.tag {
		case 1<<3 | sized:
			into.ID = f.text()
		case 2<<3 | sized:
			into.Organisation = f.text()
		case 3<<3 | sized:
			into.Roles = append(into.Roles, f.text())
		case 4<<3 | sized:
			into.Attributes = f.message().object(0)
		default:
			f.giveUp()
		}
	}
}

func (f fields) resource(into *access.Resource) {
	for f.next(0) {
		switch f.tag {
		case 1<<3 | sized:
			into.Type = f.text()
		case 2<<3 | sized:
			into.ID = f.text()
		case 3<<3 | sized:
			into.Attributes = f.message().object(0)
		default:
			f.giveUp()
		}
	}
}

func (f fields) proof() *wardv1.Proof {
	proof := new(wardv1.Proof)
	for f.next(1) {
		switch f.tag {
		case 1<<3 | sized:
			proof.Certificates = append(proof.Certificates, []byte(f.bytes()))
		case 2<<3 | sized:
			proof.Token = new(f.text())
		default:
			f.giveUp()
		}
	}
	return proof
}

// want moves to the next field, which must have the given tag.
func (f *fields) want(tag byte) {
	if !f.next(0) || f.tag != tag {
		f.giveUp()
	}
}

func (f *fields) wantEnd() {
	if f.rest != "" {
		f.giveUp()
	}
}

// item moves to the next item of a message that holds only a list.
func (f *fields) item() bool {
	found := f.next(1)
	if found && f.tag != 1<<3|sized {
		f.giveUp()
	}
	return found
}

func (f fields) object(depth int) map[string]any {
	members := map[string]any{}
	for f.item() {
		entry := f.message()
		entry.want(1<<3 | sized)
		name := entry.text()
		entry.want(2<<3 | sized)
		members[name] = entry.message().value(depth + 1) // The last wins, as in protobuf.
		entry.wantEnd()
	}
	return members
}

func (f fields) value(depth int) (value any) {
	if depth > quickDepth || !f.next(0) {
		f.giveUp()
		return nil
	}
	switch f.tag {
	case 1<<3 | varint:
		f.varint()
	case 2<<3 | fixed64:
		var bits [8]byte
		copy(bits[:], f.take(len(bits)))
		n := math.Float64frombits(binary.LittleEndian.Uint64(bits[:]))
		value = n
		if !wire.IsFinite(n) {
			f.giveUp()
		}
	case 3<<3 | sized:
		value = f.text()
	case 4<<3 | varint:
		value = f.varint() != 0
	case 5<<3 | sized:
		value = f.message().object(depth)
	case 6<<3 | sized:
		items := make([]any, 0, 4)
		for list := f.message(); list.item(); {
			items = append(items, list.message().value(depth+1))
		}
		value = items
	default:
		f.giveUp()
	}
	f.wantEnd()
	return value
}
