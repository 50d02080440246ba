package clinician

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/charmap"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const sheet = `ID,Name,Date of Birth,Visibility,Validated,Notes
007,Chloë Example,1970-01-02,Public,TRUE,"one, two; ""three""
four"
c2,=1+1,,,no,
`

func TestASheetIsReadHoweverItWasSaved(t *testing.T) {
	want := []*pb.Case{
		{Id: "007", Public: true, Validated: true, Fields: map[string]string{"name": "Chloë Example", "date_of_birth": "1970-01-02", "notes": "one, two; \"three\"\nfour"}},
		{Id: "c2", Fields: map[string]string{"name": "=1+1"}},
	}
	separated := func(by string) string {
		return strings.ReplaceAll(strings.ReplaceAll(sheet, ",", by), "one"+by, "one,")
	}
	for name, saved := range map[string]string{
		"plain":                    sheet,
		"with a mark and CRLF":     "\uFEFF" + strings.ReplaceAll(sheet, "\n", "\r\n"),
		"with CR":                  strings.ReplaceAll(sheet, "\n", "\r"),
		"with semicolons":          separated(";"),
		"with a sep line":          "sep=|\r\n" + separated("|"),
		"as Unicode text":          string(text.UTF16LittleEndian.Encode(separated("\t"))),
		"big-endian":               string(text.UTF16BigEndian.Encode(sheet)),
		"in Windows-1252":          testkit.Must(charmap.Windows1252.NewEncoder().String(sheet)),
		"decomposed":               strings.ReplaceAll(sheet, "ë", "e\u0308"),
		"with empty rows":          "\n,,,,,\n" + sheet + ",,,,,\n\n",
		"with an empty column":     strings.NewReplacer("Notes\n", "Notes,\n", "four\"\n", "four\",\n").Replace(sheet),
		"with spaces after commas": separated(", "),
		"with no last newline":     strings.TrimSuffix(sheet, "\n"),
	} {
		got, err := Sheet{Validated: true}.Read(strings.NewReader(saved))
		if diff := cmp.Diff(want, got, protocmp.Transform()); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestNumberingAndRenaming(t *testing.T) {
	got := testkit.Must(Sheet{IDPrefix: "t-", Rename: map[string]string{"AGE AT DIAGNOSIS": "Age"}, Physician: "a@b", Public: true}.
		Read(strings.NewReader("Age_at_diagnosis\n51.3\n\n38\n")))
	want := &pb.Case{Id: "t-2", Physician: "a@b", Public: true, Fields: map[string]string{"age": "38"}}
	if len(got) != 2 || !cmp.Equal(got[1], want, protocmp.Transform()) {
		t.Errorf("got %v", got)
	}
	_, err := Sheet{IDPrefix: "t-", Rename: map[string]string{"years": "age"}}.Read(strings.NewReader("a\n1\n"))
	testkit.WantError(t, err, `no column "years"`)
}

func TestABadSheetIsRefusedWithItsLine(t *testing.T) {
	for saved, words := range map[string]string{
		"":                                   "no cases",
		"id,age\n":                           "no cases",
		"name\nSecret\n":                     `line 1: it takes either a column "id"`,
		"id,Age,age\n1,2,3\n":                "columns 2 and 3",
		"id,name\n1,Secret\n1,Secret\n":      "line 3 has the same id as line 2",
		"id,name\n,Secret\n":                 "line 2: the id is empty",
		"id,name\n1,Secret, Iris\n":          "line 2: cell 3 has no heading",
		"id,name,age\n1,Secret\n":            "line 2: it has 2 cells",
		"id,visibility\n1,Secret\n":          "line 2: cell 2: visibility is public or private",
		"id,validated\n1,Secret\n":           "line 2: cell 2",
		"id,name\n1,\"Secret\n":              "line 2",
		"id,name\n1,Secrét\xff\n":            "encoding",
		"id,age\n1,40\nTotal,40\n":           "line 3: it looks like a row of totals",
		"PK\x03\x04Secret":                   "save it as CSV",
		"i\x00d\x00\n\x001\x00":              "encoding",
		"\uFEFFid\n\xff\n":                   "encoding",
		"id\n" + strings.Repeat("x", 17<<20): "16 MiB",
	} {
		cases, err := Sheet{}.Read(strings.NewReader(saved))
		if testkit.WantError(t, err, words); cases != nil || strings.Contains(err.Error(), "Secret") {
			t.Errorf("%.40q gave cases, or an error that quotes a cell: %v", saved, err)
		}
	}
}
