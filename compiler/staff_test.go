package compiler_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

const staffSchema = `
role "nurse" {}
role "ward_clerk" {}
role "on-call" {}
role "on_call" {}
subject {
  attributes = {
    unit   = optional(string)
    grade  = optional(enum("junior", "senior_staff"))
    fte    = optional(number)
    locum  = optional(bool)
    wards  = optional(list(string))
    floors = optional(list(number))
    seen   = optional(timestamp)
    limits = optional(map(number))
    until  = optional(date)
    shift  = optional(duration)
    post   = optional(list(object({ unit = string, ended = optional(bool, false) })))
  }
}
`

func withStaff(block, saved string) files {
	return files{"global/schema.hcl": staffSchema, "sites/a/staff.csv": saved, "sites/a/site.hcl": "directory \"staff\" {\nfile = \"staff.csv\"\n" + block + "\n}\n"}
}

func showUsers(policy *compiler.Policy) string {
	var all []string
	for _, id := range slices.Sorted(maps.Keys(policy.Users)) {
		user, shown := policy.Users[id], id
		for _, role := range user.Roles {
			shown += " " + role.Name
		}
		for _, attribute := range policy.Subject.List {
			if value := user.Attributes[attribute.Slot]; value != nil {
				shown += fmt.Sprintf(" %s=%v", attribute.Field, expr.Plain(value))
			}
		}
		if user.Fault != "" {
			shown += " BAD"
		}
		all = append(all, shown)
	}
	return strings.Join(all, "; ")
}

// wantStaff also wants that the stored source holds no word "secret", and compiles to the same policy.
func wantStaff(t *testing.T, sources files, users, warning string) *compiler.Policy {
	t.Helper()
	policies, diagnostics := compile(t, sources)
	if policies == nil {
		t.Fatal(diagnostics.Errors())
	}
	policy := policies["a"]
	diagnostics = slices.DeleteFunc(diagnostics, func(d diag.Diagnostic) bool { return !strings.HasSuffix(d.Span.File.Name, ".csv") })
	if got := showUsers(policy); got != users || !strings.Contains(diagnostics.Error(), warning) || warning == "" && len(diagnostics) > 0 {
		t.Errorf("%q\n got %s\nwant %s\nand %q in:\n%v", sources["sites/a/staff.csv"], got, users, warning, diagnostics)
	}
	if stored := fmt.Sprint(policy.Source); strings.Contains(strings.ToLower(stored+diagnostics.Error()), "secret") {
		t.Errorf("another column is stored, or shown: %s\n%v", stored, diagnostics)
	}
	restored, diagnostics := compiler.Compile(testkit.Must(dsl.Load(dsl.Source{FS: model.FilesOf(policy.Source)})))
	if restored == nil {
		t.Fatal(diagnostics.Errors())
	}
	again := restored["a"]
	sameFault := func(a, b *model.User) bool { return a.Fault == b.Fault }
	if again.Revision != policy.Revision || showUsers(again) != showUsers(policy) || !slices.Equal(again.Tables, policy.Tables) || !maps.EqualFunc(again.Users, policy.Users, sameFault) {
		t.Errorf("restored, it has %s from %q", showUsers(again), again.Source.Files)
	}
	return policy
}

func TestADirectoryIsReadHoweverItWasSaved(t *testing.T) {
	const (
		columns = `columns = { id = "E-mail", unit = "Department" }` + "\n"
		saved   = "Secret,Email,ROLES,Department,Grade,FTE,Locum\nsecrét,josé@a,Nurse|Ward Clerk,Stroke,Senior-Staff,0.5,yes\nsecret,kim@a,,,,,No\n"
		want    = "josé@a nurse ward_clerk fte=0.5 grade=senior_staff locum=true unit=Stroke; kim@a locum=false"
	)
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(saved) }
	for _, saved := range []string{
		saved, "\uFEFF" + swap("\n", "\r\n"), string(text.UTF16LittleEndian.Encode(swap(",", "\t"))), swap(",", ";", "0.5", "0,5"),
		"sep=;\n" + swap(",", ";"), "Secret report, March\n\n,,\n" + saved, swap("Locum\n", "Locum\n,,,,,(share),\n"), swap(",", " , "),
		swap("secrét", "secr\xe9t"), swap("é", "e\u0301"), swap("yes\n", "yes,\n", "No\n", "No,\n"), saved + saved, swap("secrét", "\"secret,\nsecret\""),
	} {
		wantStaff(t, withStaff(columns, saved), want, "")
	}
	wantStaff(t, withStaff(columns+`encoding = "macintosh"`, swap("é", "\x8e")), want, "")
}

func TestCellsAndRows(t *testing.T) {
	for _, c := range [][4]string{
		{"", "id,wards,floors\na,\"x; y|z,w\",1|2.5\n", "a floors=[1 2.5] wards=[x y z w]", ""},
		{"", "id,wards,limits\na,\"[\"\"x,y\"\"]\",\"{\"\"k\"\": 1}\"\n", "a limits=map[k:1] wards=[x,y]", ""},
		{"", "id,until,shift\na,31/01/2026,90m\n", "a shift=1h30m0s until=2026-01-31", ""},
		{`date_order = "mdy"`, "id,until\na,01/02/2026\n", "a until=2026-01-02", ""},
		{"", "id,post\na,\"[{\"\"unit\"\": \"\"x\"\"}]\"\n", "a post=[map[ended:false unit:x]]", ""},
		{"", "id,fte\na,1.125\n", "a fte=1.125", ""},
		{`decimal_mark = ","`, "id;fte;floors\na;1.125;1,5|2\n", "a floors=[1.5 2] fte=1125", ""},
		{"", "id,roles,unit\na,nurse,x\na,ward clerk;nurse,\nb,on_call,\n", "a nurse ward_clerk unit=x; b on_call", ""},
		{"", "id,roles\na,nurse;porter\nb,porter\n", "a nurse; b", `staff.csv:2:1: warning: role "porter" is not declared`},
		{"", "id,Role\na,nurse\n", "a", `write columns = { roles = "Role" }`},

		{"", "id;fte\na;1.125\nb;1\n", "a BAD; b fte=1", `staff.csv:2:1: warning: this row is bad: subject.fte "1.125" is ambiguous`},
		{"", "id,until\na,01/02/2026\nb,31/01/2026\n", "a BAD; b until=2026-01-31", `set date_order = "dmy" or "mdy"`},
		{"", "id;post\na;[{\"unit\": \"x\", \"Ended\": true}]\n", "a BAD", `"Ended", which is declared as "ended"`},
		{"", "id,post\na,x\n", "a BAD", "in JSON"},
		{"", "id,shift\na,1:30\n", "a BAD", "subject.shift"},
		{"", "id,fte\na,1.125\nb,\"0,5\"\n", "a BAD; b fte=0.5", "is ambiguous"},
		{"", "id;floors\na;1,5|2\n", "a BAD", "is ambiguous"},
		{"", "id,roles\na,On Call\n", "a BAD", "is ambiguous"},
		{"", "Title\n\nid,roles,locum\nb,,\na,nurse,maybe\n", "a BAD; b", `staff.csv:5:1: warning: this row is bad: subject.locum "maybe" is neither yes nor no`},
		{"", "id,grade\na,chief\n", "a BAD", `must be one of "junior", "senior_staff"`},
		{"", "id,seen\na,2026-01-02 09:00\n", "a BAD", "with a zone"},
		{"", "id,unit\na,#N/A\n", "a BAD", "formula"},
		{"", "id,unit\na,Cardiolog\xeda\n", "a BAD", `encoding = "windows-1252"`},
		{"", "id,unit\na\u200Bb,x\n", "ab BAD", "invisible"},
		{"", "id,unit\n1.2E+11,x\n", "1.2E+11 BAD", "rounded"},
		{"", "id,unit\na,x\na,y\na,x\n", "a BAD", "staff.csv:3:1: warning: this row is bad: it disagrees about subject.unit"},
		{"", "id,roles,fte\na,nurse,x\na,nurse,1\n", "a BAD", "is not a number"},
		{"", "id,unit,pay\n,x,secret\n", "", `"id" is empty`},
		{"", "id,roles,unit\nb,,\na,nurse", "a BAD; b", "it has 2 cells, and there are 3 headings"},
		{"", "name,id,unit\nSecret, Ada,a@x,u\nSecret,b@x,u\n", "a@x BAD; b@x unit=u", "cell 4 has no heading"},
		{"", "name,id,unit\nSecret, Ada,a@x,\nSecret,b@x,u\n", "a@x BAD; b@x unit=u", "it has 4 cells"},
		{"", "name,id,unit\nSecret,a,u,v\n", "a BAD; u BAD", `the requests of "a", "u" are invalid`},
		{"", "id,note,unit\na,\"secret,x\nb,,y\n", "a BAD; b unit=y", "is not closed"},
	} {
		wantStaff(t, withStaff(c[0], c[1]), c[2], c[3])
	}
}

func TestPeopleInSeveralPlaces(t *testing.T) {
	sources := withStaff("", "id,roles,unit\na,nurse,x\nb,nurse,x\nc,nurse,x\n")
	sources["sites/a/more/more.hcl"] = "user \"c\" {}\ndirectory \"more\" { file = \"../z.csv\" }\n"
	sources["sites/a/z.csv"] = "id,roles,unit\na,ward_clerk,\nb,,y\n"
	policy := wantStaff(t, sources, "a ward_clerk nurse unit=x; b BAD; c BAD", "this id also has a user block")
	if want := []model.Table{{Path: "sites/a/staff.csv", Directory: "staff", Rows: 3, BadRows: 2}, {Path: "sites/a/z.csv", Directory: "more", Rows: 2}}; !slices.Equal(policy.Tables, want) {
		t.Errorf("got %+v", policy.Tables)
	}
}

func TestOnlyTheColumnsThatAreReadMakeTheRevision(t *testing.T) {
	revision := func(saved string) string {
		policies, _ := compile(t, withStaff("", saved))
		return policies["a"].Revision
	}
	first := revision("id,unit,pay\na,x,1\n")
	if revision("pay,unit,id\r\n2,x,a\r\n") != first || revision("id,unit,pay\na,y,1\n") == first {
		t.Error("the revision follows another column, or not the unit")
	}
}

func TestADirectoryThatCannotBeUsed(t *testing.T) {
	named := func(name string) files {
		return files{"sites/b/staff.csv": "id\n", "sites/a/dir/x": "", "sites/a/site.hcl": "directory \"staff\" { file = " + name + " }"}
	}
	twice := withStaff("", "id\n")
	twice["sites/a/two.hcl"] = `directory "two" { file = "staff.csv" }`
	for want, sources := range map[string]files{
		"there is no such file":           named(`"staff.csv"`),
		"not a regular file":              named(`"dir"`),
		"stay inside its layer's folder":  named(`"../b/staff.csv"`),
		"must be relative":                named(`"/staff.csv"`),
		"plain string":                    named("local.name"),
		"starts with a dot":               named(`".staff.csv"`),
		"not a policy file":               named(`"site.hcl"`),
		"cannot be global":                {"global/a.hcl": `directory "d" { file = "d.csv" }`, "global/d.csv": "id\n"},
		"this file is already named":      twice,
		"it is empty":                     withStaff("", ""),
		`it has no column "id"`:           withStaff("", "Email\na\n"),
		`it has no column "Department"`:   withStaff(`columns = { unit = "Department" }`, "id,Dept\n"),
		`did you mean "unit"?`:            withStaff(`columns = { uint = "Department" }`, "id\n"),
		"named by its heading":            withStaff(`columns = { unit = 3 }`, "id\n"),
		"columns 2 and 3 are both named":  withStaff("", "id,Unit,unit\n"),
		`line 3: "id" is not readable`:    withStaff("", "id\na\njos\xe9\n"),
		"not a known encoding":            withStaff(`encoding = "x"`, "id\n"),
		`must be one of "dmy", "mdy"`:     withStaff(`date_order = "ymd"`, "id\n"),
		"line 2: a quoted cell runs over": withStaff("", "id,unit,note\na,x,\"\nb,y,\"\n"),
		"limit of 1,000,000 rows":         withStaff("", "id\n"+strings.Repeat("a\n", 1_000_001)),
	} {
		if policies, diagnostics := compile(t, sources); policies != nil || len(diagnostics.Errors()) != 1 || !strings.Contains(diagnostics.Errors().Error(), want) {
			t.Errorf("want one error with %q, got:\n%v", want, diagnostics.Errors())
		}
	}
}

// BenchmarkLoadPeople reads and compiles the same 100,000 people from a CSV file and from user blocks.
func BenchmarkLoadPeople(b *testing.B) {
	people := testkit.Size(100_000)
	var rows, blocks strings.Builder
	rows.WriteString("Name,id,roles,unit,fte,locum\n")
	for i := range people {
		role, unit, fte, locum := []string{"nurse", "ward_clerk"}[i%2], i%300, float64(i%10+1)/10, i%7 == 0
		fmt.Fprintf(&rows, "\"Person, No. %d\",person%[1]d@a,%s,unit%d,%v,%v\n", i, role, unit, fte, locum)
		fmt.Fprintf(&blocks, "user \"person%d@a\" {\n  roles = [%q]\n  attributes = { unit = \"unit%d\", fte = %v, locum = %v }\n}\n", i, role, unit, fte, locum)
	}
	for _, form := range []struct {
		name    string
		sources files
	}{{"csv", withStaff("", rows.String())}, {"blocks", files{"global/schema.hcl": staffSchema, "sites/a/site.hcl": blocks.String()}}} {
		folder := fstest.MapFS{}
		for name, source := range form.sources {
			folder[name] = &fstest.MapFile{Data: []byte(source)}
		}
		b.Run(form.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				policies, diagnostics := compiler.Compile(testkit.Must(dsl.Load(dsl.Source{FS: folder})))
				if policies == nil || len(policies["a"].Users) != people || len(policies["a"].Users["person7@a"].Attributes) != 3 {
					b.Fatal("not everyone was loaded:", diagnostics.Errors())
				}
			}
		})
	}
}
