package sheet

import (
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/csv"
)

var staffColumns = []Column{{"id", true}, {Heading: "roles"}, {Heading: "unit"}}

// Revisions are digests of this form, so a change to it leaves stored ones unable to compile to their own.
func TestTheKeptForm(t *testing.T) {
	const saved = "Staff\r\n\r\nPay\tUnit\tID\r\n(EUR)\t-\t\r\n9\t\"a;\r\nb\"\tada@x\r\n9\t9\tc\tkim@x\r\n9\tc\t\r\n"
	const want = csv.Mark + "\n\nID;Unit\n\nada@x;\"a;\u2028b\"\n\nkim@x;;bad row: cell 4 has no heading\n;;\"bad row: \"\"ID\"\" is empty\"\n"
	if got, _, err := Keep(saved, "", staffColumns); err != nil || got != want {
		t.Errorf("got %q, %v\nwant %q", got, err, want)
	}
}

func FuzzKeepingAgainChangesNothing(f *testing.F) {
	for _, seed := range []string{
		"name,id,roles\nx,a,b\ny,z,a@b,c\n\"q,d\n", "T\nid;unit;x\n(a);(b);c\nid;unit;\n\"a\nb\";1,5;\xe9\n", "id\na,b\n-\n", "id,roles\na,b,bad row: x,c\na,b,\nc,d,\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, saved string) {
		kept, _, err := Keep(saved, "", staffColumns)
		if err != nil {
			return
		}
		if again, _, err := Keep(kept, "shift_jis", staffColumns); err != nil || again != kept || !csv.Readable(kept) {
			t.Fatalf("%q is kept as %q, %v", kept, again, err)
		}
		s := Open("", kept)
		for row := range s.Rows() {
			if row.Fault == "" && (len(row.Cells) != len(s.Headings()) || row.Cells[0] == "") {
				t.Fatalf("%q has the row %+v", kept, row)
			}
		}
	})
}

func TestACandidateGetsTheLivePeopleAndKeepsItsOwnColumns(t *testing.T) {
	policy := func(directory, path, kept string) *model.Policy {
		return &model.Policy{
			Tables: []model.Table{{Path: path, Directory: directory}},
			Source: model.Source{Files: []model.SourceFile{{Path: path, Text: csv.Mark + kept}}},
		}
	}
	const liveText = "id,roles\nada,nurse\nbo,,bad row: x\n"
	live := policy("staff", "old.csv", liveText)
	for _, c := range [][3]string{
		{"staff", "ID,roles\nada,clerk\nkim,nurse\n", liveText},
		{"staff", "id,unit\nada,a\nkim,b\nbo,c\n", "id,roles,unit\nada,nurse,\nbo,,,bad row: x\nada,,a\n"},
		{"staff", "email\nada@x\n", "email\nada@x\n"},
		{"locums", "id\nkim\n", "id\nkim\n"},
	} {
		candidate := policy(c[0], "new.csv", c[1])
		source, _ := WithDirectoriesOf(candidate, live)
		if got := strings.TrimPrefix(source.Files[0].Text, csv.Mark); got != c[2] || candidate.Source.Files[0].Text != csv.Mark+c[1] {
			t.Errorf("%q: got %q, or the candidate has changed", c, got)
		}
	}
}
