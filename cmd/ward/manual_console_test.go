//go:build unix

package main

import (
	"context"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// reader types one page's console blocks, in one folder.
type reader struct {
	*testing.T
	dir string
	env []string
	// noted is what each ‹placeholder› stood for when a command printed it.
	noted map[string]string
}

func newReader(t *testing.T, dir string) *reader {
	return &reader{T: t, dir: dir, env: os.Environ(), noted: map[string]string{}}
}

// step is a command, and the output that the page shows for it.
type step struct{ line, want string }

func stepsOf(block string) (steps []step) {
	for _, shown := range strings.Split("\n"+strings.ReplaceAll(block, "\\\n", " "), "\n$ ")[1:] {
		line, want, _ := strings.Cut(shown, "\n")
		steps = append(steps, step{line, want})
	}
	return steps
}

var (
	placeholder     = regexp.MustCompile(`‹[^›]+›`)
	passwordPrompt  = regexp.MustCompile(`\APassword: (.*)\n`)
	export          = regexp.MustCompile(`\Aexport (\w+=[\w./-]+)\z`)
	startedOrFailed = regexp.MustCompile(`listening|serving records|(ward|sites): `)
	failedToStart   = regexp.MustCompile(`(?m)^(ward|sites): `)
)

// follow wants what comes after each "$ " line as its output. There, a line "..." stands for any lines,
// "…" for any text in a line, and a ‹placeholder› for a word that later commands are given in its place.
// A first line "Password: TEXT" is typed in.
func (r *reader) follow(block string) {
	for _, step := range stepsOf(block) {
		step.line = r.fillIn(step.line)
		if variable := export.FindStringSubmatch(step.line); variable != nil {
			r.env = append(r.env, variable[1])
		} else if server, inBackground := strings.CutSuffix(step.line, " &"); inBackground {
			r.serve(server, step.want)
		} else {
			r.run(step.line, step.want)
		}
	}
}

func (r *reader) fillIn(typed string) string {
	return placeholder.ReplaceAllStringFunc(typed, func(name string) string {
		if r.noted[name] == "" {
			r.Fatalf("no command has printed %s", name)
		}
		return r.noted[name]
	})
}

// sees reports whether the output is as the page shows it, and notes its placeholders.
func (r *reader) sees(got, want string) bool {
	pattern := strings.NewReplacer("\\.\\.\\.\n", `(?:.*\n)*`, "…", ".*").Replace(regexp.QuoteMeta(strings.TrimSpace(want) + "\n"))
	pattern = placeholder.ReplaceAllLiteralString(pattern, `(\S+)`)
	match := regexp.MustCompile(`\A` + pattern + `\z`).FindStringSubmatch(strings.TrimSpace(got) + "\n")
	if match == nil {
		return false
	}
	for i, name := range placeholder.FindAllString(want, -1) {
		r.noted[name] = match[i+1]
	}
	return true
}

func (r *reader) run(line, want string) {
	ctx, cancel := context.WithTimeout(r.Context(), 5*time.Minute) // A page may wait in a loop.
	defer cancel()
	cmd := exec.CommandContext(ctx, "sh", "-c", line)
	cmd.Dir, cmd.Env = r.dir, r.env
	if prompt := passwordPrompt.FindStringSubmatch(want + "\n"); prompt != nil {
		cmd.Stdin = strings.NewReader(r.fillIn(prompt[1]))
		_, want, _ = strings.Cut(want, "\n")
	}
	got, err := cmd.CombinedOutput()
	if !r.sees(string(got), want) {
		r.Errorf("$ %s\n%s\nwant:\n%s", line, got, want)
	} else if err != nil && !strings.Contains(want, "ward: ") && !strings.Contains(want, "sites: ") {
		r.Errorf("$ %s\n%v, which the page does not show", line, err)
	}
}

// serve runs a server until the page ends, on a free port unless it is given one. It waits for the
// standard output that the page shows, or if that is none, for the log to say that it has started.
func (r *reader) serve(line, want string) {
	var out, log testkit.Buffer
	if !strings.Contains(line, " --listen ") && !strings.Contains(line, "hospital.hcl") {
		line += " --listen 127.0.0.1:0"
	}
	cmd := exec.CommandContext(r.Context(), "sh", "-c", "exec "+line)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = r.dir, r.env, &out, &log
	if err := cmd.Start(); err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = cmd.Wait() }) // The context has killed it.
	if strings.TrimSpace(want) == "" {
		if !wardtest.Await(func() bool { return startedOrFailed.MatchString(log.String()) }) {
			r.Fatalf("gave up waiting for %s:\n%s", line, &log)
		}
		return
	}
	wardtest.Await(func() bool { return r.sees(out.String(), want) || failedToStart.MatchString(log.String()) })
	if !r.sees(out.String(), want) {
		r.Fatalf("$ %s &\n%s%s\nwant:\n%s", line, &out, &log, want)
	}
}

// TestTheManual runs the recipe. It is its page's first block, so nothing has been done before it.
func TestTwoHospitalsTrainTogetherInTenCommands(t *testing.T) {
	recipe := fenced.FindStringSubmatch(string(testkit.Must(os.ReadFile("../../docs/hospital.md"))))
	steps := stepsOf(recipe[2])
	if recipe[1] != "console" || len(steps) > 10 {
		t.Fatalf("the first block is %s, with %d commands", recipe[1], len(steps))
	}
	for _, step := range steps {
		line := placeholder.ReplaceAllString(strings.TrimSuffix(step.line, " &"), "")
		if !strings.HasPrefix(line, "ward ") || strings.ContainsAny(line, ";|&$`(<>") {
			t.Errorf("this is not one run of ward: %s", step.line)
		}
	}
	if !regexp.MustCompile(`built .* from the cases of birmingham [^,]+, edinburgh `).MatchString(recipe[2]) {
		t.Error("the recipe shows no classifier from the cases of both")
	}
}
