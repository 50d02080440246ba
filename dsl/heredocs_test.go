package dsl

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
)

func TestFormatIndentsWhatFollowsAHeredocAndKeepsItsText(t *testing.T) {
	const tidy = "policy_set \"s\" {\n  deny \"a\" {\n    description = %s\n  }\n\n  deny \"b\" {\n    description = %s\n  }\n}\n"
	for _, heredoc := range []string{
		"<<EOT\n  plain ${local.a}\nEOT",
		"<<EOT\nfor ${upper(\n   local.a\n)} only\nEOT",
		"<<-EOT\n      for ${\n        local.a\n      } and ${lower( # why\n local.b)}\n        more\n      EOT",
		"<<EOT\n${upper(<<INNER\n  a ${\nlocal.a}\nINNER\n)}\nEOT",
		"upper(<<EOT\n${[\n\"a\",\n][0]}\nEOT\n    )",
	} {
		want := fmt.Sprintf(tidy, heredoc, heredoc)
		untidy := fmt.Sprintf(strings.ReplaceAll(tidy, "  ", ""), heredoc, heredoc)
		for _, source := range []string{untidy, want} {
			got, _, err := Format(Source{FS: fstest.MapFS{"a.hcl": {Data: []byte(source)}}}, "a.hcl")
			if diff := cmp.Diff(want, string(got)); err != nil || diff != "" {
				t.Errorf("%q: %v (-want +got):\n%s", heredoc, err, diff)
			}
		}
	}
}
