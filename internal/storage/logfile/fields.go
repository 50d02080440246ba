package logfile

import (
	"slices"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// fields reads values of fixed sizes in turn. The caller knows that they are all there.
type fields []byte

func (f *fields) take(n int) []byte {
	taken := (*f)[:n]
	*f = (*f)[n:]
	return taken
}

func (f *fields) uint32() uint32 { return order.Uint32(f.take(4)) }
func (f *fields) int64() int64   { return int64(order.Uint64(f.take(8))) }

func (f *fields) head() (h audit.Head) {
	h.Seq = order.Uint64(f.take(8))
	copy(h.Hash[:], f.take(len(h.Hash)))
	return h
}

func appendHead(out []byte, h audit.Head) []byte {
	return append(order.AppendUint64(out, h.Seq), h.Hash[:]...)
}

func appendInt64s(out []byte, values ...int64) []byte {
	for _, value := range values {
		out = order.AppendUint64(out, uint64(value))
	}
	return out
}

// resize returns a buffer of a given length, with no particular content.
func resize(buffer []byte, length int) []byte { return slices.Grow(buffer[:0], length)[:length] }
