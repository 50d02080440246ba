package config

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestTheStrongestSourceGivesTheWholeList(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "ward.hcl")
	for _, test := range []struct {
		file, variable string
		args, want     []string
	}{
		{file: `["a", "b"]`, want: []string{filepath.Join(dir, "a"), filepath.Join(dir, "b")}},
		{file: `"a"`, want: []string{filepath.Join(dir, "a")}},
		{file: `["a"]`, variable: "b, c" + string(filepath.ListSeparator) + "d,", want: []string{"b", "c", "d"}},
		{file: `["a"]`, variable: "b", args: []string{"--key", "c,d", "--key", "e"}, want: []string{"c,d", "e"}},
	} {
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		flags.String("config", "", "")
		keys := flags.StringArray("key", nil, "")
		MarkPaths(flags, "key")
		testkit.Must(0, os.WriteFile(file, []byte("key = "+test.file), 0o600))
		testkit.Must(0, flags.Parse(test.args))
		if _, err := Apply(flags, []string{"WARD_CONFIG=" + file, "WARD_KEY=" + test.variable}); err != nil || !slices.Equal(*keys, test.want) {
			t.Errorf("%+v: got %q, %v", test, *keys, err)
		}
	}
}
