package lcc_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestMistakes(t *testing.T) {
	const head = "a(r, X) ::\n"
	for source, want := range map[string]string{
		"% nothing":                             "p.lcc:1: the protocol defines no role",
		head + "null then\n":                    "p.lcc:2: expected a message, a role change or null, and the file ends",
		head + "m = a(r, X)":                    "p.lcc:2: the character '=' has no meaning here",
		head + "m <- c":                         `p.lcc:2: expected "=>" or "<=" after the message`,
		head + "M => a(r, X)":                   `found "M"`,
		head + "m => a(R, X)":                   "starts with a small letter",
		head + "m => a(r)":                      "and an id",
		head + "null m => a(r, X)":              `expected "then"`,
		head + "null <- a(r, X)":                "expected a constraint",
		head + "m('x) => a(r, X)":               "p.lcc:2: this quotation does not end",
		head + "null /* open\n\n":               "p.lcc:2: this comment has no */",
		head + "null\n" + head + "null":         "p.lcc:3: role r is already defined, at p.lcc:1",
		"a(r(X, X), Y) :: null":                 "each a different one",
		head + strings.Repeat("(", 100_000):     "nested more than 32 deep",
		head + strings.Repeat("f(", 100_000):    "nested more than 32 deep",
		head + strings.Repeat(" ", 1<<20):       "larger than 1 MiB",
		head + "null % caf\xe9":                 "p.lcc:2: the text is not UTF-8",
		"a\x00(\x00":                            "nor UTF-16 with a mark",
		"\xff\xfea\x00(":                        "save it as UTF-8",
		head + "null % \u202e":                  "p.lcc:2: the line has a bidirectional control",
		head + "(null.\na(s, X) :: null then )": "p.lcc:2: expected \")\", and found \".\"\np.lcc:3: expected a message",
	} {
		_, err := lcc.Load(files(source))
		testkit.WantError(t, err, want)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const source = "/* é\n */ a(r, X) :: // one\n\u00a0null % two\nthen m ⇒ a(núria, 'x y')"
	for _, encoding := range []text.Encoding{text.UTF8, text.UTF8WithMark, text.UTF16LittleEndian, text.UTF16BigEndian} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			got := load(t, string(encoding.Encode(strings.ReplaceAll(source, "\n", end)))).Check()
			want := lcc.Problem{File: "p.lcc", Line: 4, Message: "role núria is not defined", Source: "then m ⇒ a(núria, 'x y')"}
			if len(got) != 1 || got[0] != want {
				t.Errorf("encoding %d, line end %q: got %v", encoding, end, got)
			}
		}
	}
}

func TestAFolderIsOneProtocol(t *testing.T) {
	junk := &fstest.MapFile{Data: []byte("?")}
	folder := fstest.MapFS{"notes.txt": junk, "._a.lcc": junk, ".git/a.lcc": junk}
	_, err := lcc.Load(folder)
	testkit.WantError(t, err, "no .lcc files")
	folder["a.lcc"] = &fstest.MapFile{Data: []byte("a(r, X) :: m => a(s, y)")}
	folder["more/B.LCC"] = &fstest.MapFile{Data: []byte("a(s, Y) :: m ⇐ a(r, _)")}
	if problems := testkit.Must(lcc.Load(folder)).Check(); len(problems) > 0 {
		t.Error(problems)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(string(testkit.Must(os.ReadFile("testdata/printed/paper.lcc"))))
	f.Add(string(testkit.Must(os.ReadFile("testdata/pair/pair.lcc"))))
	f.Add(pair("(a(s(f(x)), Me) or null) par "+askC1+". a(s(X), Y) :: a(s(f(X)), Y)", serves))
	f.Fuzz(func(t *testing.T, source string) {
		protocol, err := lcc.Load(files(source))
		if err != nil {
			if problem, ok := errors.AsType[lcc.Problem](err); !ok || problem.Line < 1 {
				t.Fatalf("the error has no line: %v", err)
			}
			return
		}
		for _, problem := range protocol.Check() {
			if problem.Line < 1 || problem.Source == "" {
				t.Fatalf("the problem has no place: %v", problem)
			}
		}
		// Whatever parses must also end, and not panic.
		dial := func(context.Context, lcc.Term) (connect.HTTPClient, string, error) { return nil, "", errBroken }
		_ = lcc.Player{Protocol: protocol, Dial: dial}.Play(t.Context(), gui)
	})
}
