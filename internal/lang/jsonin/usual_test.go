package jsonin

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/quicktest"
	"github.com/wardpolicy/ward/spec/access"
)

func wantSameCase(t *testing.T, source string) (read bool) {
	t.Helper()
	got, read := usualCase(source)
	if !read {
		return false
	}
	if want, err := decodeFrame(Frame{text: source}, DecodeCase); err != nil || fmt.Sprintf("%#v", got) != fmt.Sprintf("%#v", want) {
		t.Fatalf("%q is read as\n%#v\nand by the parser as\n%#v, %v", source, got, want, err)
	}
	return true
}

func TestAUsualCaseIsWhatTheParserReads(t *testing.T) {
	const draws = 3000
	s, read := quicktest.New(1), 0
	for range draws {
		source, _ := json.Marshal(struct {
			access.Request
			Name string    `json:"name"`
			Time time.Time `json:"time,omitzero"`
		}{quicktest.Draw[access.Request](s), s.Text(), quicktest.Draw[time.Time](s)})
		if wantSameCase(t, string(source)) {
			read++
		}
		for range 10 {
			wantSameCase(t, string(s.Damage(source)))
		}
	}
	if read < draws/2 {
		t.Errorf("only %d of %d took the short way", read, draws)
	}
}

func FuzzUsualCase(f *testing.F) {
	f.Add(sample)
	f.Add(`{"resource": {"attributes": {"consents": [{"from": "2025-01-01", "until": null, "by": {"wait": "1d12h"}}]}}}`)
	f.Add(`{"name":"\u00e9\n", "time":"2026-01-01 10:00:00z", "subject":{"organization":"o","roles":["r"]}, "resource":{"attributes":{"n":[-0.5,{},true]}}}`)
	f.Fuzz(func(t *testing.T, source string) { wantSameCase(t, source) })
}
