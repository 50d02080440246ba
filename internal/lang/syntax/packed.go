package syntax

import (
	"encoding/binary"
	"iter"
	"math"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// Packed is a run of one file's blocks, none with blocks inside it, as bytes that are
// never stored. They take a twentieth of the tree's room, and the collector need not
// read them. Two runs can be appended.
type Packed []byte

// These follow an expression's Kind in its first byte.
const (
	hasText = (1 << kindBits) << iota
	hasNumber
	hasArgs
	hasLoop

	kindBits = 4
	// Every Kind must fit.
	_ = uint(1<<kindBits - 1 - For)
)

// Append adds blocks.
func (p Packed) Append(blocks ...*Block) Packed {
	for _, block := range blocks {
		w := packer{out: p}
		w.span(block.Span)
		w.text(block.Type)
		w.text(block.Label)
		w.count(len(block.Attributes))
		for _, attribute := range block.Attributes {
			w.span(attribute.Span)
			w.text(attribute.Name)
			w.expr(attribute.Value)
		}
		p = w.out
	}
	return p
}

type packer struct {
	out  []byte
	last diag.Span
}

func (w *packer) count(n int) { w.out = binary.AppendUvarint(w.out, uint64(n)) }

func (w *packer) span(at diag.Span) {
	w.out = binary.AppendVarint(w.out, int64(at.Start-w.last.Start))
	w.out = binary.AppendVarint(w.out, int64(at.End-at.Start))
	w.last = at
}

// text writes a length, and then where in the last span the text is, or else 0 and the text.
func (w *packer) text(s string) {
	const searched = 120
	source := w.last.File.Text[w.last.Start:]
	offset := strings.Index(source[:min(len(source), searched)], s)
	w.count(len(s))
	w.count(offset + 1)
	if offset < 0 {
		w.out = append(w.out, s...)
	}
}

func (w *packer) expr(e *Expr) {
	head := len(w.out)
	w.out = append(w.out, byte(e.Kind))
	w.span(e.Span)
	if e.Text != "" {
		w.out[head] |= hasText
		w.text(e.Text)
	}
	if bits := math.Float64bits(e.Number); bits != 0 {
		w.out[head] |= hasNumber
		w.out = binary.LittleEndian.AppendUint64(w.out, bits)
	}
	if len(e.Args) > 0 {
		w.out[head] |= hasArgs
		w.count(len(e.Args))
		for _, arg := range e.Args {
			w.expr(arg)
		}
	}
	if loop := e.Loop; loop != nil {
		w.out[head] |= hasLoop
		w.text(loop.KeyName)
		w.text(loop.ValueName)
		for _, part := range []*Expr{loop.Collection, loop.Key, loop.Value, loop.Filter} {
			if part == nil {
				w.count(0)
			} else {
				w.count(1)
				w.expr(part)
			}
		}
	}
}

// Blocks yields the blocks, given their file. Each, with its expressions, is overwritten
// by the next; only its strings may be kept.
func (p Packed) Blocks(file *diag.File) iter.Seq[*Block] {
	return func(yield func(*Block) bool) {
		r := unpacker{in: p}
		var block Block
		for len(r.in) > 0 {
			r.last, r.exprs, r.args = diag.Span{File: file}, r.exprs[:0], r.args[:0]
			block = Block{Span: r.span(), Type: r.text(), Label: r.text(), Attributes: block.Attributes[:0]}
			for range r.count() {
				block.Attributes = append(block.Attributes, Attribute{Span: r.span(), Name: r.text(), Value: r.expr()})
			}
			if !yield(&block) {
				return
			}
		}
	}
}

type unpacker struct {
	in    []byte
	last  diag.Span
	exprs []Expr
	args  []*Expr
}

func (r *unpacker) bytes(n int) (taken []byte) {
	taken, r.in = r.in[:n], r.in[n:]
	return taken
}

func (r *unpacker) count() int {
	n, length := binary.Uvarint(r.in)
	r.bytes(length)
	return int(n)
}

func (r *unpacker) offset() int32 {
	n, length := binary.Varint(r.in)
	r.bytes(length)
	return int32(n)
}

func (r *unpacker) span() diag.Span {
	r.last.Start += r.offset()
	r.last.End = r.last.Start + r.offset()
	return r.last
}

// text returns a copy, since a part of the file's text would keep the whole alive.
func (r *unpacker) text() string {
	length, offset := r.count(), r.count()-1
	if offset < 0 {
		return string(r.bytes(length))
	}
	return strings.Clone(r.last.File.Text[int(r.last.Start)+offset:][:length])
}

func (r *unpacker) expr() *Expr {
	head := r.bytes(1)[0]
	e := &take(&r.exprs, 1)[0]
	*e = Expr{Kind: Kind(head & (1<<kindBits - 1)), Span: r.span()}
	if head&hasText != 0 {
		e.Text = r.text()
	}
	if head&hasNumber != 0 {
		e.Number = math.Float64frombits(binary.LittleEndian.Uint64(r.bytes(8)))
	}
	if head&hasArgs != 0 {
		e.Args = take(&r.args, r.count())
		for i := range e.Args {
			e.Args[i] = r.expr()
		}
	}
	if head&hasLoop != 0 {
		e.Loop = &Loop{KeyName: r.text(), ValueName: r.text()}
		for _, part := range []**Expr{&e.Loop.Collection, &e.Loop.Key, &e.Loop.Value, &e.Loop.Filter} {
			if r.count() > 0 {
				*part = r.expr()
			}
		}
	}
	return e
}

// take returns n more items of a store, without moving those that it has given out.
func take[T any](store *[]T, n int) []T {
	if len(*store)+n > cap(*store) {
		*store = make([]T, 0, 2*cap(*store)+n)
	}
	start := len(*store)
	*store = (*store)[:start+n]
	return (*store)[start : start+n : start+n]
}
