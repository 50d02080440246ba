package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// TestMain puts this program on the PATH as "ward".
func TestMain(m *testing.M) {
	// Under the race detector, each command would otherwise sleep for a second as it exits.
	os.Setenv("GORACE", "atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	testscript.Main(m, map[string]func(){"ward": main})
}

func TestScripts(t *testing.T) {
	// A script that only needs the demo's logs makes them with $BUILT, which no race detector slows.
	var built wardtest.Ward
	if !testing.Short() {
		built = wardtest.Build(t)
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("HEALTH", testkit.Must(filepath.Abs("../../examples/healthagents")))
			env.Setenv("RECORDS", testkit.Must(filepath.Abs("../../spec/conformance/records/policy")))
			env.Setenv("HOSPITAL", testkit.Must(filepath.Abs("../../examples/hospital")))
			env.Setenv("BUILT", string(built))
			env.Setenv("FREE", wardtest.FreeAddress(t))
			env.Setenv("PROBES", wardtest.FreeAddress(t))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// "await FILE" waits for a server in the background to make it.
			"await": func(ts *testscript.TestScript, _ bool, args []string) {
				if !wardtest.Await(func() bool { _, err := os.Stat(ts.MkAbs(args[0])); return err == nil }) {
					ts.Fatalf("gave up waiting for %s", args[0]) // The script then prints its servers' logs.
				}
			},
			// "capture NAME REGEXP" sets a variable to the group that matches the last output.
			"capture": func(ts *testscript.TestScript, _ bool, args []string) {
				match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
				if match == nil {
					ts.Fatalf("nothing matches %s", args[1])
				}
				ts.Setenv(args[0], match[1])
			},
			// "status N ward …" wants that exit status exactly.
			"status": func(ts *testscript.TestScript, _ bool, args []string) {
				exit, ok := errors.AsType[*exec.ExitError](ts.Exec(args[1], args[2:]...))
				if !ok || fmt.Sprint(exit.ExitCode()) != args[0] {
					ts.Fatalf("got %v, want exit status %s", exit, args[0])
				}
			},
		},
	})
}

func TestAnInstalledBinaryWorksInAnyFolder(t *testing.T) {
	testkit.SkipUnderRace(t)
	testkit.Slow(t)
	bin, elsewhere := t.TempDir(), t.TempDir()
	install := exec.CommandContext(t.Context(), "go", "install", "./cmd/ward")
	install.Dir, install.Env = "../..", append(os.Environ(), "GOBIN="+bin, "CGO_ENABLED=0")
	if out, err := install.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for _, step := range [][2]string{{"demo", "All 17 steps"}, {"init", "wrote"}, {"test .", "3 passed, 0 failed"}} {
		cmd := exec.CommandContext(t.Context(), filepath.Join(bin, "ward"), strings.Fields(step[0])...)
		cmd.Dir = elsewhere
		if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), step[1]) {
			t.Errorf("ward %s: %v\n%s", step[0], err, out)
		}
	}
}
