package pep_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestTheManualQuotesCodeThatIsTested(t *testing.T) {
	withoutIndent := func(path string) string {
		return strings.ReplaceAll(string(testkit.Must(os.ReadFile(path))), "\t", "")
	}
	var code strings.Builder
	for _, path := range append(testkit.Must(filepath.Glob("../examples/*/*.go")), "example_test.go") {
		code.WriteString(withoutIndent(path))
	}
	snippets := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(withoutIndent("../docs/enforcing.md"), -1)
	if len(snippets) == 0 {
		t.Fatal("the manual has no code")
	}
	for _, snippet := range snippets {
		if !strings.Contains(code.String(), snippet[1]) {
			t.Errorf("no example has this code:\n%s", snippet[1])
		}
	}
}
