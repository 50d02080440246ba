package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func newFlags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	for _, name := range []string{"config", "site", "data", "database"} {
		flags.String(name, "", "")
	}
	flags.Bool("plaintext", false, "")
	flags.Var(Address(new("127.0.0.1:1")), "listen", "")
	flags.Var(Address(new("")), "probe-listen", "")
	flags.Var(Count(new(10), 100), "max-in-flight", "")
	flags.Var(Duration(new(time.Minute), time.Second), "drain-timeout", "")
	flags.Var(Choice(new("info"), "debug", "info"), "log-level", "")
	MarkPaths(flags, "data")
	return flags
}

// apply returns the settings, or the error. The file is etc/ward.hcl.
func apply(t testing.TB, file string, environ []string, args ...string) string {
	t.Helper()
	t.Chdir(t.TempDir())
	save(t, "etc/ward.hcl", file)
	flags := newFlags()
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	unknown, err := Apply(flags, append(slices.Clone(environ), "WARD_CONFIG=etc/ward.hcl"))
	if err != nil {
		return err.Error()
	}
	all := fmt.Sprint("unknown=", unknown)
	flags.VisitAll(func(flag *pflag.Flag) {
		all += fmt.Sprintf(" %s=%s ", flag.Name, filepath.ToSlash(flag.Value.String()))
	})
	return all
}

func save(t testing.TB, path, content string) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	} else if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}

func want(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%.1000s", part, got)
		}
	}
}

const everything = `# A comment.
site          = "málaga"
data          = "state"
database      = "postgres://u:a$${b}%40@db/ward"
plaintext     = true
probe_listen  = ":9"
max_in_flight = 20
drain_timeout = "90s"
log_level     = "DEBUG"
`

func TestAFlagBeatsAVariableAndThatTheFile(t *testing.T) {
	want(t, apply(t, everything, nil), " site=málaga ", " data=etc/state ", " database=postgres://u:a${b}%40@db/ward ", " plaintext=true ",
		" listen=127.0.0.1:1 ", " probe-listen=:9 ", " max-in-flight=20 ", " drain-timeout=1m30s ", " log-level=debug ")

	environ := []string{"WARD_SITE=", "WARD_DATA=here\n", "WARD_PLAINTEXT=false", "WARD_MAX_IN_FLIGHT=30", "WARD_LOG_LEVEL=debug", "HOME=/"}
	want(t, apply(t, everything, environ), " site=málaga ", " data=here ", " plaintext=false ", " max-in-flight=30 ")
	want(t, apply(t, everything, environ, "--data=there", "--plaintext", "--max-in-flight=10", "--database=", "--probe-listen=", "--log-level=info"),
		" data=there ", " plaintext=true ", " max-in-flight=10 ", " database= ", " probe-listen= ", " log-level=info ")
	want(t, apply(t, everything, nil, "--config=other.hcl"), "cannot read the configuration", "other.hcl")
	want(t, apply(t, everything, nil, "--config=etc"), "cannot read the configuration")
	want(t, apply(t, everything, nil, "--config="), "needs the name of a file")
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	plain, crlf := apply(t, everything, nil), strings.ReplaceAll(everything, "\n", "\r\n")
	for _, saved := range []string{"\uFEFF" + everything, crlf, strings.TrimSpace(everything), string(text.UTF16LittleEndian.Encode(crlf)), string(text.UTF16BigEndian.Encode(crlf))} {
		if got := apply(t, saved, nil); got != plain {
			t.Errorf("%q gives %s", saved, got)
		}
	}
	want(t, apply(t, "", nil), " max-in-flight=10 ")
}

func TestMistakesInTheFile(t *testing.T) {
	for line, words := range map[string]string{
		`lisen = ":1"`:            `did you mean "listen"?`,
		`max-in-flight = 1`:       `did you mean "max_in_flight"?`,
		`database_url = ""`:       `did you mean "database"?`,
		`config = "other.hcl"`:    `there is no setting "config"`,
		`server { listen = "" }`:  "a configuration has no blocks",
		`listen = 8443`:           "plain string in double quotes",
		`listen = "8443"`:         "an address is HOST:PORT",
		`listen = ""`:             "an address is HOST:PORT",
		`listen = ":84430"`:       "an address is HOST:PORT",
		`plaintext = "true"`:      "leave out the quotes",
		`plaintext = yes`:         "true or false",
		`max_in_flight = 0`:       "from 1 to 100",
		`max_in_flight = -1`:      "from 1 to 100",
		`max_in_flight = 1.5`:     "from 1 to 100",
		`max_in_flight = 1e50000`: "from 1 to 100",
		`drain_timeout = 30`:      `such as "30s"`,
		`drain_timeout = "30"`:    "has a unit",
		`drain_timeout = "-1s"`:   "at least 1s",
		`log_level = "debgu"`:     `did you mean "debug"?`,
		`data = null`:             "plain string",
		`data = "${HOME}/x"`:      "nothing is filled in",
		`data = "x${1e5000000}"`:  "nothing is filled in",
		`data = ""`:               "cannot be empty",
		`data = "~/x"`:            "only a shell knows ~",
		`data = "C:\new"`:         "a backslash is written",
		`data = "C:\ward"`:        "invalid escape",
		`site = "again"`:          "attribute redefined",
		"data = \"m\xe1laga\"":    "save it as UTF-8",

		"data = " + strings.Repeat("(", 100_000): "nesting is deeper",
		"data = " + strings.Repeat("!", 100_000): "nesting is deeper",
	} {
		want(t, apply(t, "site = \"a\"\n"+line+"\n", nil, "--listen=:2"), "ward.hcl:2:", words)
	}
	want(t, apply(t, "a = 1\nb = 2\nlisten = 3", nil), "ward.hcl:1:", "ward.hcl:2:", "ward.hcl:3:10", "  3 | listen = 3\n    |          ^")
	want(t, apply(t, strings.Repeat("\n", 1<<20+1), nil), "limit of 1 MiB")
}

func TestMistakesInTheEnvironment(t *testing.T) {
	want(t, apply(t, "", []string{"WARD_PLAINTEXT=yes", "WARD_LISTEN=80"}), `WARD_PLAINTEXT: "yes" is not valid: it must be true or false`, "WARD_LISTEN: ")
	want(t, apply(t, "", []string{"WARD_DATABSE=x"}), "did you mean WARD_DATABASE?")
	want(t, apply(t, "", []string{"WARD_DATABASE_URL=x"}), "did you mean WARD_DATABASE?")
	want(t, apply(t, "", []string{"WARD_PORT=tcp://10.0.0.1:8443", "WARD_SERVICE_HOST=10.0.0.1"}), "unknown=[WARD_PORT WARD_SERVICE_HOST]")
}

func TestNoErrorShowsThePassword(t *testing.T) {
	const url = "postgres://ward:hunter2@db/ward"
	var errors []string
	for _, file := range []string{
		`databse = "` + url + `"`, `database = ` + url, `database = "` + url, `database = '` + url + `'`, `database: "` + url + `"`,
		`database = ["` + url + `"]`, `database "` + url + `" {}`, `data = "` + url + `"`, `listen = "` + url + `"`, `plaintext = ` + url,
		`database = "` + url + `" x`, "database = \"" + url + "\"\ndatabase = \"" + url + "\"", `x = 1 # ` + url,
		`database = "postgres://ward:${hunter2}@db"`, `database = "postgres://ward:%{hunter2}@db"`, `database = "postgres://ward:a"hunter2@db"`,
		`database = "postgres://ward:a@hunter2@db"`, `database = "postgres://ward:1/hunter2@db"`, `database = "postgres://ward:\hunter2@db"`,
		"database = \"postgres://ward:\nhunter2@db/ward\"", "database = \"" + url + "\xff\"", "db = <<EOT\n" + url + "\nEOT",
		`password = "hunter2"`, `db = "host=db password=hunter2"`, `database = hunter2`,
		`database = "postgres://ward:` + strings.Repeat("hunter2", 50) + `@db" x`,
	} {
		got := apply(t, file, nil)
		want(t, got, "ward.hcl:", "error: ")
		errors = append(errors, got)
	}
	for _, name := range []string{"DATABSE", "DATA", "SITE", "LISTEN", "PLAINTEXT", "LOG_LEVEL"} {
		errors = append(errors, apply(t, "", []string{"WARD_" + name + "=" + url}))
	}
	errors = append(errors, apply(t, "", nil, "--config", url), apply(t, "", nil, "--data", url), apply(t, "", nil, "--database", "postgres://u:a@hunter2@db"))
	for _, got := range errors {
		if strings.Contains(got, "hunter2") {
			t.Error(got)
		}
	}
	want(t, apply(t, "database = \""+url+"\"\nlisten = 3", nil), "ward.hcl:2:10", "  2 | listen = 3\n    |          ^")
}

func TestPathsAreRelativeToTheFile(t *testing.T) {
	root := testkit.Must(filepath.EvalSymlinks(t.TempDir()))
	want(t, apply(t, fmt.Sprintf("data = %q", root), nil), " data="+filepath.ToSlash(root)+" ")
	want(t, apply(t, `data = "../state"`, nil), " data=state ")

	save(t, filepath.Join(root, "deep/etc/ward.hcl"), `data = "../state"`)
	if err := os.Symlink(filepath.Join(root, "deep/etc"), filepath.Join(root, "link")); err != nil {
		t.Skip(err)
	}
	want(t, apply(t, "", nil, "--config", filepath.Join(root, "link/ward.hcl")), " data="+filepath.ToSlash(root)+"/deep/state ")
}

func TestAFileInThePolicyFolderIsRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range []string{"policy/ward.hcl", "policy/sites/a/ward.hcl", "policy2/ward.hcl", "ward.hcl"} {
		save(t, path, "")
	}
	for link, target := range map[string]string{"link": "policy", "in.hcl": "policy/ward.hcl", "policy/out.hcl": "../ward.hcl"} {
		if err := os.Symlink(target, link); err != nil {
			t.Skip(err)
		}
	}
	for _, pair := range [][2]string{
		{"policy/ward.hcl", "policy"}, {"policy/sites/a/ward.hcl", "policy/"}, {"ward.hcl", "."},
		{"policy/ward.hcl", "link"}, {"link/ward.hcl", "policy"}, {"in.hcl", "policy"}, {"policy/out.hcl", "policy"},
	} {
		testkit.WantError(t, CheckOutside(pair[0], pair[1]), "lies in the policy folder")
	}
	for _, file := range []string{"ward.hcl", "policy2/ward.hcl", "policy/../ward.hcl", ""} {
		if err := CheckOutside(file, "policy"); err != nil {
			t.Error(err)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(everything)
	f.Add("database = \"postgres://ward:\nhunter2@db/ward\"\nx {")
	f.Fuzz(func(t *testing.T, file string) {
		path, flags := filepath.Join(t.TempDir(), "ward.hcl"), newFlags()
		save(t, path, file)
		if _, err := Apply(flags, []string{"WARD_CONFIG=" + path}); err != nil && !strings.Contains(err.Error(), "ward.hcl") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
