package authzen

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
)

// limitError is a batch that is over a limit.
type limitError struct{ error }

func (e limitError) Unwrap() error { return e.error }

// extent is the size of an object as it was sent, and of each entity in it.
type extent struct {
	bytes    int
	entities map[string]int
}

// measureBatch holds a batch against the limits as if each item spelt out the
// defaults that it takes: a small body could otherwise ask for a gigabyte of work
// and of audit log. It runs before the body's values are allocated.
func measureBatch(body []byte) error {
	m := measurer{decoder: jsontext.NewDecoder(bytes.NewBuffer(body))}
	defaults, err := m.value()
	if err != nil {
		return err
	}
	total := 0
	for i, item := range m.items {
		for name, size := range defaults.entities {
			if item.entities[name] == 0 {
				item.bytes += size
			}
		}
		if item.bytes > access.MaxRequestBytes {
			return limitError{fmt.Errorf("evaluations[%d], with the defaults that it takes: %w", i, wire.ErrRequestSize)}
		}
		if total += item.bytes; total > access.MaxBatchBytes {
			return limitError{fmt.Errorf("with its defaults counted for each evaluation, %w", wire.ErrBatchSize)}
		}
	}
	return nil
}

type measurer struct {
	decoder *jsontext.Decoder
	items   []extent
}

// value measures the body or one of its items.
func (m *measurer) value() (extent, error) {
	if m.decoder.PeekKind() != '{' {
		return extent{}, m.decoder.SkipValue()
	}
	_, err := m.decoder.ReadToken()
	e, start := extent{entities: map[string]int{}}, m.decoder.InputOffset()-1
	for err == nil && m.decoder.PeekKind() != '}' {
		err = m.member(e)
	}
	if err == nil {
		_, err = m.decoder.ReadToken()
	}
	e.bytes = int(m.decoder.InputOffset() - start)
	return e, err
}

func (m *measurer) member(of extent) error {
	key, err := m.decoder.ReadToken()
	if err != nil {
		return err
	}
	name := key.String()
	if name == "evaluations" && m.decoder.StackDepth() == 1 && m.decoder.PeekKind() == '[' {
		return m.evaluations()
	}
	value, err := m.decoder.ReadValue()
	if value.Kind() != 'n' && slices.ContainsFunc(allParts, func(p part) bool { return p.name == name }) {
		of.entities[name] = len(value)
	}
	return err
}

func (m *measurer) evaluations() error {
	_, err := m.decoder.ReadToken()
	for err == nil && m.decoder.PeekKind() != ']' {
		var item extent
		if item, err = m.value(); err == nil && len(m.items) == access.MaxBatchRequests {
			return limitError{fmt.Errorf("the batch is over the limit of %d evaluations", access.MaxBatchRequests)}
		}
		m.items = append(m.items, item)
	}
	if err == nil {
		_, err = m.decoder.ReadToken()
	}
	return err
}
