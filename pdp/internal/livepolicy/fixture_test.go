package livepolicy

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

const (
	schema   = "resource \"record\" {\n  operation \"read\" {}\n}\n"
	siteFile = "sites/home/rules.hcl"
)

// deny is a file with one rule. Tests know a policy by its rules' names.
func deny(name string) string {
	return fmt.Sprintf("policy_set \"s\" {\n  deny %q { subjects = [\"eve\"] }\n}\n", name)
}

func check(err error) { testkit.Must(0, err) }

// tree is a folder that a test changes.
type tree string

func (d tree) path(name string) string { return filepath.Join(string(d), name) }
func (d tree) sub(name string) tree    { return tree(d.path(name)) }
func (d tree) remove(name string)      { check(os.RemoveAll(d.path(name))) }
func (d tree) rename(from, to string)  { check(os.Rename(d.path(from), d.path(to))) }

func (d tree) write(name, text string) {
	check(os.MkdirAll(filepath.Dir(d.path(name)), 0o755))
	check(os.WriteFile(d.path(name), []byte(text), 0o644))
}

// link makes or replaces a symbolic link in one step.
func (d tree) link(name, target string) {
	check(os.Symlink(target, d.path(".new-link")))
	d.rename(".new-link", name)
}

// fill writes a policy whose rules are "law" and the given one.
func (d tree) fill(rule string) tree {
	d.write("global/schema.hcl", schema)
	d.write("global/law.hcl", deny("law"))
	d.write(siteFile, deny(rule))
	return d
}

func (d tree) git(t *testing.T, args ...string) {
	t.Helper()
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("git is not installed")
	}
	cmd := exec.CommandContext(t.Context(), "git", append([]string{"-c", "user.name=t", "-c", "user.email=t@example.org"}, args...)...)
	cmd.Dir, cmd.Env = string(d), []string{"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_NOSYSTEM=1"}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("git %v: %v\n%s", args, err, out)
	}
}

func newPolicy(t *testing.T) tree { return tree(t.TempDir()).sub("policy").fill("old") }

func rulesOf(policy *compiler.Policy) string {
	var names []string
	for _, rule := range policy.Rules {
		names = append(names, rule.ID[strings.LastIndex(rule.ID, "/")+1:])
	}
	for _, table := range policy.Tables {
		names = append(names, fmt.Sprintf("%s=%d", path.Base(table.Path), table.Rows))
	}
	return strings.Join(names, " ")
}

// recorder is a target that notes what it is told.
type recorder struct {
	mu     sync.Mutex
	events []string
	down   error
}

func (r *recorder) Install(_ context.Context, policy *compiler.Policy) error {
	return r.note(rulesOf(policy))
}

func (r *recorder) InstallDirectories(_ context.Context, policy *compiler.Policy) error {
	return r.note("joined: " + rulesOf(policy))
}

func (r *recorder) RefusePolicy(_ context.Context, why error) error {
	return r.note("refused: " + why.Error())
}

func (r *recorder) note(event string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down == nil {
		r.events = append(r.events, event)
	}
	return r.down
}

func (r *recorder) take() (events []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	events, r.events = r.events, nil
	return events
}

// await returns the events up to the wanted one.
func (r *recorder) await(t *testing.T, want string) (events []string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !slices.Contains(events, want); time.Sleep(5 * time.Millisecond) {
		if events = append(events, r.take()...); time.Now().After(deadline) {
			t.Fatalf("got %q, want %q", events, want)
		}
	}
	return events
}

// stepped is a watcher on a real folder, whose polls and clock a test drives.
type stepped struct {
	*Watcher
	recorder
	t     *testing.T
	clock time.Time
	log   testkit.Buffer
}

func watchInSteps(t *testing.T, dir tree) *stepped {
	t.Parallel()
	s := &stepped{t: t}
	var err error
	if s.Watcher, _, err = Open(t.Context(), string(dir), "", slog.New(slog.NewTextHandler(&s.log, nil))); err != nil {
		t.Fatal(err)
	}
	s.clock = time.Now()
	s.tracker.now = func() time.Time { return s.clock }
	return s
}

func (s *stepped) pass(length time.Duration) {
	for end := s.clock.Add(length); s.clock.Before(end); {
		s.clock = s.clock.Add(shortestPause)
		s.step(s.t.Context(), &s.recorder)
		if s.tracker.load != nil {
			<-s.tracker.load.done
		}
	}
}

// after lets time pass, and wants just these events: each a policy's rules, or
// "refused: " and some words of the reason.
func (s *stepped) after(length time.Duration, want ...string) {
	s.t.Helper()
	s.pass(length)
	got := s.take()
	if !slices.EqualFunc(got, want, func(got, want string) bool {
		words, refused := strings.CutPrefix(want, "refused: ")
		return got == want || refused && strings.HasPrefix(got, "refused: ") && strings.Contains(got, words)
	}) {
		s.t.Fatalf("got %q, want %q", got, want)
	}
}
