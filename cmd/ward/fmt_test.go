package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestADiffIsReadableInEveryEncoding(t *testing.T) {
	const untidy = "role   \"médecin\" {}\r\n"
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for encoding, content := range map[string]string{"UTF-8": untidy, "UTF-16": testkit.Must(utf16.String(untidy))} {
		file := filepath.Join(t.TempDir(), "a.hcl")
		if err := os.WriteFile(file, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
		var out strings.Builder
		root := newRootCommand()
		root.SetOut(&out)
		root.SetArgs([]string{"fmt", "--diff", file})
		err := root.Execute()
		if want := "\n-" + untidy + "+role \"médecin\" {}\r\n"; err != nil || !strings.HasSuffix(out.String(), want) {
			t.Errorf("%s: got %q and %v, want it to end in %q", encoding, out.String(), err, want)
		}
	}
}
