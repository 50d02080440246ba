package dsl_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/support/text"
)

// folder makes files; a content that starts with "->" makes a symbolic link.
func folder(t *testing.T, files map[string]string) dsl.Source {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		path := filepath.Join(dir, name)
		err := os.MkdirAll(filepath.Dir(path), 0o755)
		if target, isLink := strings.CutPrefix(content, "->"); isLink {
			err = errors.Join(err, os.Symlink(target, path))
		} else {
			err = errors.Join(err, os.WriteFile(path, []byte(content), 0o644))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return dsl.Source{FS: os.DirFS(dir)}
}

func TestAFilesPlaceGivesItsLayer(t *testing.T) {
	source := folder(t, map[string]string{
		"global/a.HCL": "", "global/deep/sites/x/b.hcl": "", "global/.hidden.hcl": "{", "global/notes.md": "{",
		".data/linked/c.hcl": "", "sites/nu\u0301ria": "->../.data/linked", "sites/b/global/d.hcl": "", "sites/b/e.hcl": "->../../.data/linked/c.hcl",
		"tests/t.Test.hcl": "", "sites/b/u.test.hcl": "", "sites/README": "",
	})
	loaded, err := dsl.Load(source)
	if err != nil || len(loaded.Diagnostics) > 0 {
		t.Fatal(err, loaded)
	}
	var got []string
	for _, file := range loaded.Files() {
		got = append(got, file.Site+":"+file.Path)
	}
	want := []string{
		":global/a.HCL", ":global/deep/sites/x/b.hcl", "b:sites/b/e.hcl", "b:sites/b/global/d.hcl", "núria:sites/nu\u0301ria/c.hcl",
		"b:sites/b/u.test.hcl", ":tests/t.Test.hcl",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestASiteDoesNotDependOnAnothersFilesOrOnTests(t *testing.T) {
	source := folder(t, map[string]string{"global/a.hcl": "", "sites/a/a.hcl": "", "sites/b/b.hcl": "{", "sites/b/c": "->nowhere", "t.test.hcl": "{"})
	loaded, err := dsl.LoadSite(source, "a")
	if err != nil || len(loaded.Diagnostics) > 0 || len(loaded.Files()) != 2 {
		t.Errorf("got %+v, %v", loaded, err)
	}
}

func TestNothingIsIgnoredSilently(t *testing.T) {
	for says, c := range map[string]struct {
		site  string
		files map[string]string
	}{
		"x.hcl: error: this policy file is outside both layers":       {"", map[string]string{"sites/a/a.hcl": "", "x.hcl": ""}},
		"sites/a.hcl: error: this policy file is outside both layers": {"", map[string]string{"sites/a/a.hcl": "", "sites/a.hcl": ""}},
		`Sites: error: a layer's folder is named "sites"`:             {"", map[string]string{"Sites/a/a.hcl": ""}},
		"makes a cycle":                        {"", map[string]string{"a/b/up": "->.."}},
		"cannot read denies: no such file":     {"", map[string]string{"a.hcl": "", "denies": "->gone"}},
		"does not end in .hcl":                 {"", map[string]string{"a.hcl.txt": ""}},
		"did you mean the folder policy?":      {"", map[string]string{"policy/sites/a/a.hcl": ""}},
		`did you mean "leeds"?`:                {"leds", map[string]string{"sites/leeds/a.hcl": ""}},
		`has no site "leeds"`:                  {"leeds", map[string]string{"a.hcl": ""}},
		`several sites, so name one: "a", "b"`: {"", map[string]string{"sites/a/a.hcl": "", "sites/b/a.hcl": ""}},
		"make a folder sites/ID":               {"", map[string]string{"global/a.hcl": ""}},
	} {
		loaded, err := dsl.LoadSite(folder(t, c.files), c.site)
		if err == nil {
			err = loaded.Diagnostics
		}
		if !strings.Contains(filepath.ToSlash(err.Error()), says) {
			t.Errorf("want %q, got %q", says, err)
		}
	}
}

func oneFile(content string) dsl.Source {
	return dsl.Source{FS: fstest.MapFS{"a.hcl": {Data: []byte(content)}}}
}

func TestFilesAreReadAndFormattedAsEditorsSaveThem(t *testing.T) {
	const untidy = "role \"zoë😀\" {\n\tdescription=<<END\n  one\nEND\n}"
	const tidy = "role \"zoë😀\" {\n  description = <<END\n  one\nEND\n}\n"
	for _, encoding := range []text.Encoding{text.UTF8, text.UTF8WithMark, text.UTF16LittleEndian, text.UTF16BigEndian} {
		for _, lineEnd := range []string{"\n", "\r\n"} {
			save := func(s string) string { return string(encoding.Encode(strings.ReplaceAll(s, "\n", lineEnd))) }
			loaded, err := dsl.Load(oneFile(save(untidy)))
			if err != nil || len(loaded.Diagnostics) > 0 {
				t.Fatal(err, loaded)
			}
			if role := loaded.Global[0].Blocks[0]; role.Label != "zoë😀" || role.Value("description").Text != "  one\n" {
				t.Errorf("encoding %d, %q: read %q and %q", encoding, lineEnd, role.Label, role.Value("description").Text)
			}
			for _, stored := range []string{untidy, tidy} {
				got, changed, err := dsl.Format(oneFile(save(stored)), "a.hcl")
				if err != nil || changed != (stored == untidy) || string(got) != save(tidy) {
					t.Errorf("encoding %d, %q: formatted as %q, %v, %v", encoding, lineEnd, got, changed, err)
				}
			}
		}
	}
}

func TestOtherBytesGetAnErrorThatNamesTheCause(t *testing.T) {
	for content, says := range map[string]string{
		"\n# n\xfaria":               "a.hcl:2:4: error: byte 0xFA is not valid UTF-8",
		"r\x00o\x00":                 "UTF-16 without a byte-order mark",
		"role\x00":                   "NUL",
		"\xff\xfe\x00\x00":           "UTF-32",
		"\xff\xfe#\x00x":             "middle of a character",
		"\xff\xfe#\x00\x00\xd8x\x00": "surrogate",
		"# a\rrole \"hidden\" {}":    "carriage return",
		"# \u202e":                   "U+202E is a bidirectional control character",
		"role \"\u2066\" {}":         "U+2066 is a bidirectional",
		"# \x1b[2J":                  `\x1b[2J`,
		"# a\u2028deny \"seen\" {}":  "line separator",
		"role \"a\\u001b\" {}":       "cannot hold control characters",
	} {
		loaded, err := dsl.Load(oneFile(content))
		if err != nil {
			t.Fatal(err)
		}
		if said := loaded.Diagnostics.Error(); !strings.Contains(said, says) || strings.ContainsAny(said, "\x00\r\x1b\u202e\u2066") {
			t.Errorf("%q: want %q, got %q", content, says, said)
		}
	}
}

func TestABrokenFileIsNotFormatted(t *testing.T) {
	_, changed, err := dsl.Format(oneFile("role   \"a\" {"), "a.hcl")
	if _, isDiagnostics := errors.AsType[dsl.Diagnostics](err); changed || !isDiagnostics {
		t.Errorf("changed = %v, err = %v", changed, err)
	}
}
