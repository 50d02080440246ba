package bundle

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var someFiles = []model.SourceFile{{Path: "global/é.hcl", Text: "role \"a\" {}\n\n\t# — \x1b\n"}}

func newKey(t *testing.T) (path string, signer note.Signer, keys Keys) {
	path = filepath.Join(t.TempDir(), "key")
	testkit.Must(GenerateKey(path))
	return path, testkit.Must(ReadSigner(path)), testkit.Must(ReadKeys([]string{path + ".pub", path + ".pub"}))
}

func TestTheFirstFormatsStillOpen(t *testing.T) {
	kept := KeptIn("testdata/v1")
	mark := testkit.Must(kept.Mark())
	b, err := kept.Open(testkit.Must(ReadKeys([]string{"testdata/v1/key.pub"})), mark)
	if err != nil || b.Serial != 7 || b.Mark() != mark || len(b.Files) != 2 || !strings.Contains(b.Files[0].Text, `deny "withdrawn"`) {
		t.Fatalf("got %+v, %v", b, err)
	}
}

func TestTheSecondFormatStillOpens(t *testing.T) {
	b, err := Open(testkit.Must(os.ReadFile("testdata/v2/bundle")), testkit.Must(ReadKeys([]string{"testdata/v2/key.pub"})))
	if want := (model.SourceFile{Path: "global/units.csv", Text: "\uFEFFname,parent\nccu,cardiology\n"}); err != nil || len(b.Files) != 2 || b.Files[1] != want {
		t.Fatalf("got %+v, %v", b, err)
	}
}

func TestOnlyABundleWithACSVFileTakesTheSecondFormat(t *testing.T) {
	_, signer, _ := newKey(t)
	for want, files := range map[string][]model.SourceFile{"ward bundle 1\n": someFiles, "ward bundle 2\n": {someFiles[0], {Path: "global/a.csv"}}} {
		if signed := testkit.Must(Sign(files, 1, time.Now(), signer)); !bytes.HasPrefix(signed, []byte(want)) {
			t.Errorf("want %q, got %q", want, signed)
		}
	}
	_, err := Sign([]model.SourceFile{someFiles[0], {Path: "sites/a/staff.csv"}}, 1, time.Now(), signer)
	testkit.WantError(t, err, "under global/")
}

func TestABundleOpensHoweverItIsSaved(t *testing.T) {
	_, signer, keys := newKey(t)
	signed := string(testkit.Must(Sign(someFiles, 3, time.Now(), signer)))
	for _, saved := range []string{signed, strings.TrimSpace(signed), signed + "\n\n", strings.ReplaceAll(signed, "\n", " \r\n")} {
		for _, encoding := range []text.Encoding{text.UTF8, text.UTF8WithMark, text.UTF16LittleEndian} {
			if b, err := Open(encoding.Encode(saved), keys); err != nil || b.Serial != 3 || b.Files[0] != someFiles[0] {
				t.Errorf("%q in encoding %d: %+v, %v", saved, encoding, b, err)
			}
		}
	}
}

func TestNoDamageChangesWhatIsRead(t *testing.T) {
	_, signer, keys := newKey(t)
	signed := testkit.Must(Sign(someFiles, 3, time.Now(), signer))
	want := testkit.Must(Open(signed, keys))
	for i := range len(signed) - 1 {
		flipped := bytes.Clone(signed)
		flipped[i] ^= 1
		// The spare bits at the end of base64 carry nothing.
		if b, err := Open(flipped, keys); err == nil && (i < len(signed)-4 || b.Mark() != want.Mark()) {
			t.Errorf("a change of byte %d passed", i)
		} else if _, err := Open(signed[:i], keys); err == nil {
			t.Errorf("the first %d bytes passed", i)
		}
	}
	_, _, others := newKey(t)
	for _, keys := range []Keys{nil, others} {
		_, err := Open(signed, keys)
		testkit.WantError(t, err, "not trusted")
	}
}

func TestASignatureDoesNotExcuseTheContent(t *testing.T) {
	_, signer, keys := newKey(t)
	const head = "ward bundle 1\n{\"serial\":1,\"built\":\"2026-01-01T00:00:00Z\"}\n"
	file := func(path string) string { return `{"path":"` + path + `","text":""}` + "\n" }
	cases := map[string]string{
		"ward bundle 3\n": "needs upgrading", "a checkpoint\n": "not a bundle", head: "no files",
		strings.Replace(head, `:1,`, `:0,`, 1):                   "out of range",
		strings.Replace(head, `:1,`, `:1,"expires":1,`, 1):       "unknown field",
		head + file("global/a.hcl") + file("global/a.hcl"):       "twice",
		head + file("global/a.hcl") + file("global/a.hcl/b.hcl"): "both a file and a folder",
		head + strings.Repeat(file("global/a.hcl"), maxFiles+1):  "10,000 files",
	}
	for _, path := range []string{"sites/a/a.hcl", "global/../sites/a/a.hcl", "/global/a.hcl", `global/a\\..\\..\\a.hcl`, "global/.a.hcl", "global//a.hcl", "global/a.txt", "global/a.TEST.hcl"} {
		cases[head+file(path)] = "not the path of a policy file"
	}
	for body, words := range cases {
		_, err := Open(testkit.Must(note.Sign(&note.Note{Text: body}, signer)), keys)
		testkit.WantError(t, err, words)
	}
}

func TestKeys(t *testing.T) {
	path, _, _ := newKey(t)
	private := testkit.Must(os.ReadFile(path))
	if mode := testkit.Must(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the key's mode is %v", mode)
	}
	_, err := ReadKeys([]string{path})
	testkit.WantError(t, err, "is a private key")
	_, err = ReadSigner(path + ".pub")
	testkit.WantError(t, err, "is a public key")
	_, err = ReadSigner(string(private))
	testkit.WantError(t, err, "not the key itself")

	_, err = GenerateKey(path)
	if testkit.WantError(t, err, "never overwritten"); !bytes.Equal(private, testkit.Must(os.ReadFile(path))) {
		t.Error("the key has changed")
	}
	testkit.Must(0, os.Remove(path))
	_, err = GenerateKey(path)
	testkit.WantError(t, err, "key.pub exists")
	if _, err := os.Stat(path); err == nil {
		t.Error("a private key was left beside another's public one")
	}
}

func TestADamagedMarkIsNotTakenForNone(t *testing.T) {
	kept := Kept(t.TempDir())
	for content, words := range map[string]string{"": "damaged", "{}": "damaged", `{"version":2}`: "newer ward"} {
		testkit.Must(0, os.WriteFile(kept.markPath(), []byte(content), 0o600))
		_, err := kept.Mark()
		testkit.WantError(t, err, words)
	}
}
