package audit

import (
	"bytes"
	"sync"
	"time"

	"github.com/wardpolicy/ward/internal/support/quickjson"
	"github.com/wardpolicy/ward/internal/support/text"
)

// scratch holds buffers, so that a body is allocated once, at its exact size.
var scratch = sync.Pool{New: func() any { return new([4 << 10]byte) }}

// Encode is for a record that is appended to a Backend without a Log.
func (r *Record) Encode() (Body, error) { return r.encode() }

func (r *Record) encode() (Body, error) {
	buffer := scratch.Get().(*[4 << 10]byte)
	defer scratch.Put(buffer)
	w := quickjson.Writer{Bytes: buffer[:0]}
	r.writeDecision(&w)
	if !w.GaveUp {
		return bytes.Clone(w.Bytes), nil
	}
	return r.encodeByTags()
}

// encodeByTags writes any record by its struct tags, which define the format.
func (r *Record) encodeByTags() (Body, error) {
	var line bytes.Buffer
	if err := text.WriteJSONLine(&line, r); err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(line.Bytes(), []byte("\n")), nil
}

// writeDecision gives up on a record that has any field which a decision's does not.
func (r *Record) writeDecision(w *quickjson.Writer) {
	rest := *r
	rest.ID, rest.Time, rest.Kind, rest.Caller, rest.Via, rest.Revision = "", time.Time{}, "", "", "", ""
	rest.API, rest.RequestID, rest.FunctionRole, rest.Request, rest.Decision, rest.Withheld = "", "", "", nil, nil, ""
	rest.TraceID, rest.About, rest.Ignored = "", "", nil
	if rest != (Record{}) || r.Request == nil || r.Decision == nil {
		w.GaveUp = true
		return
	}
	w.Field(`{"id":`, r.ID)
	w.Raw(`,"time":`)
	w.Time(r.Time)
	w.Field(`,"kind":`, string(r.Kind))
	w.Field(`,"caller":`, r.Caller)
	w.Optional(`,"via":`, r.Via)
	w.Field(`,"revision":`, r.Revision)
	w.Optional(`,"api":`, r.API)
	w.Optional(`,"request_id":`, r.RequestID)
	w.Optional(`,"function_role":`, r.FunctionRole)
	w.Optional(`,"trace_id":`, r.TraceID)
	w.Optional(`,"about":`, r.About)
	w.Raw(`,"request":`)
	w.Request(r.Request)
	r.Ignored.write(w)
	w.Raw(`,"decision":{`)
	w.DecisionFields(r.Decision)
	w.Raw("}")
	w.Optional(`,"withheld":`, r.Withheld)
	w.Raw("}")
}

// write writes nothing for nil.
func (i *Ignored) write(w *quickjson.Writer) {
	if i == nil {
		return
	}
	w.GaveUp = w.GaveUp || i.Names == nil
	w.Raw(`,"ignored":{"names":[`)
	for n, name := range i.Names {
		w.Comma(n)
		w.Field("", name)
	}
	w.Raw("]")
	if i.More != 0 {
		w.Raw(`,"more":`)
		w.Int(i.More)
	}
	w.Raw("}")
}
