package draft

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/cmd/ward/internal/policytest"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// pair is a folder that is edited in a Folder, and read afresh beside it.
type pair struct {
	*Folder
	saved fstest.MapFS
}

func newPair(t *testing.T, from fs.FS) pair {
	dir := t.TempDir()
	testkit.Must(0, os.CopyFS(dir, from))
	p := pair{New(dir), fstest.MapFS{}}
	testkit.Must(0, fs.WalkDir(from, ".", func(path string, entry fs.DirEntry, err error) error {
		p.saved[path] = &fstest.MapFile{Mode: fs.ModeDir}
		if !entry.IsDir() {
			p.saved[path] = &fstest.MapFile{Data: testkit.Must(fs.ReadFile(from, path))}
		}
		return err
	}))
	p.Refresh()
	return p
}

func (p pair) edit(path, text string) {
	p.saved[path] = &fstest.MapFile{Data: []byte(text)}
	p.Edit(path, text)
}

// compare wants what "ward check" says, and the same rules. Where that stops at a syntax error, it wants an error in the same file.
func (p pair) compare(t *testing.T) {
	t.Helper()
	folder := testkit.Must(dsl.Load(dsl.Source{FS: p.saved}))
	unknownSites := policytest.CheckNamedSites(folder)
	cold := testkit.Must(policytest.Review(t.Context(), folder))
	cold.Diagnostics = slices.Concat(cold.Diagnostics, unknownSites, policytest.Undeclared(cold.Tests, cold.Policies)).Sorted()
	warm, locate := testkit.Must(p.Check(t.Context())), p.Locator()

	if i := slices.IndexFunc(folder.Files(), func(file *syntax.File) bool { return file.Broken }); i >= 0 {
		name := folder.Files()[i].Source.Name
		if !slices.ContainsFunc(warm.Diagnostics.Errors(), func(d diag.Diagnostic) bool { return d.Span.File.Name == name }) {
			t.Fatalf("no error in %s, want\n%v", name, cold.Diagnostics)
		}
		return
	}
	describe := func(r *policytest.Reviewed) (lines []string) {
		for _, d := range r.Diagnostics {
			if at := locate(d.Span); at.File != nil {
				d.Span = (&diag.File{Name: d.Span.File.Name, Text: at.File.Text}).Span(at.Start, at.End)
			}
			lines = append(lines, d.String())
		}
		for _, site := range slices.Sorted(maps.Keys(r.Policies)) {
			for _, rule := range r.Policies[site].Rules {
				lines = append(lines, fmt.Sprint(site, rule.ID, rule.Span, rule.CEL()))
			}
		}
		slices.Sort(lines)
		return slices.Compact(lines)
	}
	if diff := cmp.Diff(describe(cold), describe(warm.Reviewed)); diff != "" {
		t.Fatalf("-ward check +editor:\n%s", diff)
	}
}

var word = regexp.MustCompile(`\w+`)

// mutate makes an edit that an author might, which more often than not leaves the text parsable.
func mutate(random *rand.Rand, text string) string {
	lines, words := strings.SplitAfter(text, "\n"), append(word.FindAllStringIndex(text, -1), []int{0, 0})
	line, at, other := random.IntN(len(lines)), words[random.IntN(len(words))], words[random.IntN(len(words))]
	switch random.IntN(7) {
	case 0:
		return strings.Join(slices.Delete(lines, line, line+1), "")
	case 1:
		return strings.Join(slices.Insert(lines, line, lines[random.IntN(len(lines))]), "")
	case 2:
		return strings.Join(slices.Insert(lines, line, "\n# }\n"), "")
	case 3:
		return text[:at[0]] + string(`{}[]()"`[random.IntN(7)]) + text[at[0]:]
	case 4:
		return text[:at[0]] + text[other[0]:other[1]] + text[at[1]:]
	}
	return text[:at[0]] + "x" + text[at[0]:]
}

func TestAfterAnyEditsTheDiagnosticsAreThoseOfWardCheck(t *testing.T) {
	testkit.SkipUnderRace(t)
	const examples = "../../../../../examples/"
	for seed, from := range []fs.FS{os.DirFS(examples + "hospital/policy"), os.DirFS(examples + "healthagents/policy"), benchinput.New(120, 1).Policy()} {
		p, random := newPair(t, from), rand.New(rand.NewPCG(uint64(seed), 0))
		p.compare(t)
		for range 20 {
			files := p.Files()
			first, second := files[random.IntN(len(files))], files[random.IntN(len(files))]
			firstText, secondText := first.Text, second.Text
			p.edit(first.Path, mutate(random, first.Text))
			p.compare(t)
			p.edit(second.Path, mutate(random, second.Text))
			p.compare(t)
			// What was compiled beside an error must not outlive its mending.
			p.edit(first.Path, firstText)
			p.compare(t)
			p.edit(second.Path, secondText)
		}
		p.compare(t)
	}
}

// FuzzChunks wants cutting a file into chunks to change nothing.
func FuzzChunks(f *testing.F) {
	var rules strings.Builder
	for i := range 70 {
		fmt.Fprintf(&rules, "  deny \"d%d\" { when = level == %[1]d }\n", i)
	}
	set := func(inside string) string { return "policy_set \"s\" {\n" + inside + rules.String() + inside + "}\n" }
	for _, text := range []string{
		set(""), set("  description = \"twice\"\n"), set("  deny \"twice\" {}\n"), set("  role \"r\" {}\n"), set("  when = 1\n"), set("") + set(""),
		strings.Replace(set(""), `"s"`, `"a/b"`, 1), strings.Replace(set(""), `"s"`, `s`, 1), strings.Replace(set(""), `"s"`, `"s" "t"`, 1),
		set("") + "Role \"r\" {\n" + rules.String() + "}\n", strings.Replace(set("  description = \"d\"\n"), "description", "descripton", 1),
		set("  /* }\n deny \"c\" {\n */ # {\n"), "locals {\n  a = <<-END\n}\nrole \"r\" {\n  END\n}\nlocals { b = local.a }",
		"locals {\n  a = \"${lower(\"}\")} $${ \\\" %%{ ${\nlower(\"{\")}\"\n}\nrole \"r\" {}\n",
		"role \"a\" {}\n\uFEFFrole \"b\" {}\n", "role \"a\" {}\nlocals { a = {\n b = 1\n b = 2\n} }\n", "", "a = 1\nrole \"r\" {}\na = 2\n",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if text != Normalise(text) || text != string([]rune(text)) {
			return
		}
		p := pair{New(""), fstest.MapFS{}}
		for _, version := range []string{text, "\n\n" + text} {
			p.edit("policy.hcl", version)
			p.compare(t)
		}
	})
}

func TestAnEditKeepsWhatItDoesNotTouch(t *testing.T) {
	const path = "sites/" + benchinput.Site + "/part000.hcl"
	p := newPair(t, benchinput.New(500, 1).Policy())
	// Even an error that is there from the start must not stop the reuse.
	p.edit("global/broken.hcl", "role {")
	compiled := func() map[any]bool {
		units := map[any]bool{}
		testkit.Must(p.Check(t.Context()))
		for _, chunk := range p.File(path).Chunks {
			units[chunk.Compiled.Load()] = true
		}
		return units
	}
	before := compiled()
	p.edit(path, strings.Replace(p.File(path).Text, "  permit", "  deny \"new\" {\n    when = level == 1\n  }\n  permit", 1))
	after := compiled()
	all := len(after)
	maps.DeleteFunc(after, func(unit any, _ bool) bool { return before[unit] })
	if before[nil] || all < 10 || len(after) < 1 || len(after) > 2 {
		t.Errorf("%d of %d chunks were compiled again", len(after), all)
	}
}

func TestACheckStopsWhenItIsOutdated(t *testing.T) {
	p := newPair(t, benchinput.New(50, 1).Policy())
	outdated, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := p.Check(outdated); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	for _, file := range p.Files() {
		if file.Chunks[0].Compiled.Load() != nil {
			t.Errorf("%s was compiled", file.Path)
		}
	}
	p.compare(t)
}
