package bundle

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func signedAndOpened(t *testing.T, files []model.SourceFile) *Bundle {
	_, signer, keys := newKey(t)
	return testkit.Must(Open(testkit.Must(Sign(files, 1, time.Now(), signer)), keys))
}

func TestTheFirstFormatOfInvariantsStillOpens(t *testing.T) {
	b := testkit.Must(Open(testkit.Must(os.ReadFile("testdata/invariants-v1/bundle")), testkit.Must(ReadKeys([]string{"testdata/invariants-v1/key.pub"}))))
	carried, err := b.Invariants()
	if err != nil || len(b.Files) != 2 || len(carried) != 1 || carried[0].Path != "records.test.hcl" || !strings.Contains(carried[0].Text, "resource.withdrawn") {
		t.Fatalf("got %+v and %+v, %v", b.Files, carried, err)
	}
}

func TestInvariantsTravelBesideTheLayer(t *testing.T) {
	invariants := []model.SourceFile{{Path: "tests/é.test.hcl", Text: "\r\ninvariant \"\u2028\u202e\" {}\n"}, {Path: "global/b.test.hcl"}}
	with, without := signedAndOpened(t, testkit.Must(WithInvariants(someFiles, invariants))), signedAndOpened(t, someFiles)
	if carried := testkit.Must(with.Invariants()); !slices.Equal(carried, invariants) || !slices.Equal(with.Files, someFiles) {
		t.Errorf("got %+v and %+v", with.Files, carried)
	}
	if !bytes.HasPrefix(with.signed, []byte("ward bundle 1\n")) {
		t.Errorf("an older server would refuse %q", with.signed)
	}
	if with.Digest == without.Digest {
		t.Error("other invariants could pass under the same serial")
	}
	if files := testkit.Must(WithInvariants(someFiles, nil)); !slices.Equal(files, someFiles) {
		t.Errorf("with no invariants, got %+v", files)
	}
	_, err := WithInvariants([]model.SourceFile{{Path: carrierPath}}, invariants)
	testkit.WantError(t, err, "give your file of that name another")
}

func TestInvariantsNeverKeepABundleFromOpening(t *testing.T) {
	for carrier, words := range map[string]string{
		"2\n# anything\n":                     "needs upgrading",
		"1\n# {\n":                            "not valid",
		"1\n# {\"path\":\"global/a.hcl\"}\n":  "not the path of a test file",
		"1\n# {\"path\":\"../a.test.hcl\"}\n": "not the path of a test file",
		"1\n# {\"path\":\".a/a.test.hcl\"}\n": "not the path of a test file",
	} {
		b := signedAndOpened(t, []model.SourceFile{someFiles[0], {Path: carrierPath, Text: carrierMagic + carrier}})
		if !slices.Equal(b.Files, someFiles) {
			t.Errorf("%q: the layer is %+v", carrier, b.Files)
		}
		_, err := b.Invariants()
		testkit.WantError(t, err, words)
	}
}

func TestOnlyCommentsAreSetAside(t *testing.T) {
	for _, content := range []string{"role \"a\" {}\n", carrierMagic + "1\nrole \"a\" {}\n", carrierMagic + "1\n#\rrole \"a\" {}\n"} {
		if b := signedAndOpened(t, []model.SourceFile{someFiles[0], {Path: carrierPath, Text: content}}); len(b.Files) != 2 {
			t.Errorf("%q was dropped from the layer", content)
		}
	}
}
