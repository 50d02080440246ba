package jsonin

import (
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

const sample = `{"subject": {"id": "zoë😀 \"}\\", "organization": "o", "roles": ["r"]}, "context": {"n": [1.5, null]}, "name": null}`

func readAll(r io.Reader) (cases []Case, err error) {
	for c, err := range Requests("f", r) {
		if err != nil {
			return cases, err
		}
		cases = append(cases, c)
	}
	return cases, nil
}

func TestRequestFilesAsPeopleSaveThem(t *testing.T) {
	pretty := strings.ReplaceAll(sample, ", ", ",\n  ")
	want := access.Request{
		Subject: access.Subject{ID: `zoë😀 "}\`, Organisation: "o", Roles: []string{"r"}}, Context: access.Attributes{"n": []any{1.5, nil}},
	}
	for content, lines := range map[string][]int{
		sample: {1},
		"\n" + sample + "\n \t\n" + sample + "\n\n": {2, 4},
		pretty + "\n" + pretty:                      {1, 7},
		"[" + sample + "," + sample + "]":           {1, 1},
		"[\n" + pretty + ",\n" + pretty + "\n]\n":   {2, 8},
		sample + "\n\uFEFF" + sample:                {1, 2},
		"":                                          nil,
		"[ ]":                                       nil,
	} {
		for _, encoding := range []text.Encoding{text.UTF8, text.UTF8WithMark, text.UTF16LittleEndian, text.UTF16BigEndian} {
			for _, lineEnd := range []string{"\n", "\r\n"} {
				var wantCases []Case
				for _, line := range lines {
					wantCases = append(wantCases, Case{Request: want, Line: line})
				}
				saved := string(encoding.Encode(strings.ReplaceAll(content, "\n", lineEnd)))
				got, err := readAll(iotest.OneByteReader(strings.NewReader(saved)))
				if diff := cmp.Diff(wantCases, got); diff != "" || err != nil {
					t.Errorf("%q: %v\n%s", saved, err, diff)
				}
			}
		}
	}
}

func TestAFaultIsReportedAtItsLineAfterWhatPrecedesIt(t *testing.T) {
	nested := func(depth int) string {
		return `{"context": {"a": ` + strings.Repeat("[", depth-2) + strings.Repeat("]", depth-2) + "}}"
	}
	sized := func(n int) string { return `{"name": "` + strings.Repeat("x", n-len(`{"name": ""}`)) + `"}` }
	for _, c := range []struct{ second, says string }{
		{nested(100), ""},
		{sized(1 << 20), ""},
		{nested(101), "f:2: nesting is deeper than the limit of 100"},
		{nested(1 << 20), "f:2: nesting is deeper than the limit of 100"},
		{sized(1<<20 + 1), "f:2: the object is larger than the limit of 1 MiB"},
		{`{"operation": "a", "operation": "b"}`, `f:2: duplicate key "operation"`},
		{"{\"context\": {\n\"a\": 1,\n\"\\u0061\": 2}}", `f:4: duplicate key "a"`},
		{`{"operation": "a"` + "\n" + sample, "f:2: the JSON object that starts here is not closed"},
		{`{"context":` + strings.Repeat("\n"+sample, 20_000), "f:2: the JSON object that starts here is not closed"},
		{`{"operation": "a` + "\n" + sample, "f:2: malformed JSON"},
		{"{\n\"operation\": read}", "f:3: malformed JSON"},
		{`{"operation": "a",}`, "f:2: malformed JSON"},
		{`{"operation"`, "f:2: the JSON object that starts here is not closed"},
		{"{\"operation\": \"n\xfaria\"}", "f:2: a string is not valid UTF-8"},
		{`null`, "f:2: expected a JSON object"},
		{"[" + sample + "\n" + sample + "]", `f:3: expected "," or "]"`},
		{"[" + sample + ",]", "f:2: JSON allows no comma"},
		{"[" + sample, "f:2: the array is not closed"},
		{`{"contxt": {}}`, `f:2: unknown field "contxt"; did you mean "context"?`},
		{`{"Operation": "a"}`, `unknown field "Operation"`},
		{`{"subject": {"role": []}}`, `unknown field "subject.role"; did you mean "roles"?`},
		{`{"subject": {"organisation": "a", "organization": "b"}}`, "differ"},
		{`{"time": "2026-01-01 10:00"}`, "f:2: time: \"2026-01-01 10:00\" is not an RFC 3339 time"},
	} {
		cases, err := readAll(strings.NewReader(sample + "\n" + c.second))
		if len(cases) == 0 || (err == nil) != (c.says == "") || err != nil && !strings.Contains(err.Error(), c.says) {
			t.Errorf("%.60q: %d requests, then %v; want %q", c.second, len(cases), err, c.says)
		}
	}
}

func TestAFieldOfTheWrongTypeMakesTheRequestInvalid(t *testing.T) {
	for content, want := range map[string]string{
		`{"subject": {"id": 5}}`:           "subject.id must be a string",
		`{"subject": {"roles": "r"}}`:      "subject.roles must be a list of strings",
		`{"subject": {"roles": ["r", 1]}}`: "subject.roles must be a list of strings",
		`{"context": []}`:                  "context must be an object",
	} {
		if cases, err := readAll(strings.NewReader(content)); err != nil || cases[0].Invalid != want {
			t.Errorf("%s: got %+v, %v; want %q", content, cases, err, want)
		}
	}
}

func TestAnEmptyGranteeFieldIsNotTakenAsLeftOut(t *testing.T) {
	_, err := Grants("g", strings.NewReader("[\n"+`{"to": {"subject": "", "role": "nurse"}}]`))
	if err == nil || !strings.Contains(err.Error(), "g:2: to.subject is empty") {
		t.Errorf("err = %v", err)
	}
}

// FuzzRequests wants every error to have a line, and all that is accepted to be JSON.
func FuzzRequests(f *testing.F) {
	f.Add(sample + "\n" + sample)
	f.Add("[" + sample + ",\r\n{}]")
	f.Add(string(text.UTF16BigEndian.Encode(sample)))
	f.Add(`{"time": "2026-01-01T00:00:00+01:00", "resource": {"attributes": {"n": 1e999}}}`)
	f.Fuzz(func(t *testing.T, content string) {
		_, err := readAll(strings.NewReader(content))
		if fault, ok := errors.AsType[*Error](err); err != nil && (!ok || fault.Line < 1 || fault.Line > 1+strings.Count(content, "\n")) {
			t.Fatalf("the error has no sound line: %v", err)
		}
		decoder := json.NewDecoder(strings.NewReader(content))
		for err == nil && text.IsASCII(content) && decoder.More() {
			if err := decoder.Decode(new(json.RawMessage)); err != nil {
				t.Fatalf("accepted, but encoding/json says: %v", err)
			}
		}
	})
}
