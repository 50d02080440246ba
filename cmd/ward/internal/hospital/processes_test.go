//go:build unix

package hospital_test

import (
	"bufio"
	"encoding/csv"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// terminal types commands at one desk.
type terminal struct {
	*testing.T
	ward wardtest.Ward
	desk string
}

func (t terminal) try(input string, args ...string) (printed string, status int) {
	cmd := exec.CommandContext(t.Context(), string(t.ward), args...)
	cmd.Stdin, cmd.Env = strings.NewReader(input), append(os.Environ(), "WARD_DESK="+t.desk)
	out, _ := cmd.CombinedOutput() // The status says it all.
	return string(out), cmd.ProcessState.ExitCode()
}

// clinician wants a status and a pattern. The password is on standard input.
func (t terminal) clinician(line string, status int, pattern string) string {
	t.Helper()
	printed, got := t.try(hospital.Password+"\n", append([]string{"agent", "clinician"}, strings.Fields(line)...)...)
	if got != status || !regexp.MustCompile(pattern).MatchString(printed) {
		t.Fatalf("%s: status %d and\n%swant %d and %s", line, got, printed, status, pattern)
	}
	return printed
}

func (t terminal) await(line, pattern string) {
	t.Helper()
	wardtest.Eventually(t, line+" to print "+pattern, func() bool {
		printed, _ := t.try(hospital.Password, append([]string{"agent", "clinician"}, strings.Fields(line)...)...)
		return regexp.MustCompile(pattern).MatchString(printed)
	})
}

func writeCohort(t *testing.T, site, path string) {
	cases := append(hospital.Cohort(site, 40), iris())
	columns := slices.Sorted(maps.Keys(cases[0].Fields))
	rows := [][]string{append([]string{"ID", "Visibility", "Validated"}, columns...)}
	for _, record := range cases {
		row := []string{record.Id, agents.Visibility(record.Public), map[bool]string{true: "TRUE", false: "FALSE"}[record.Validated]}
		for _, column := range columns {
			row = append(row, record.Fields[column])
		}
		rows = append(rows, row)
	}
	file := testkit.Must(os.Create(path))
	defer file.Close()
	if err := csv.NewWriter(file).WriteAll(rows); err != nil {
		t.Fatal(err)
	}
}

func TestTheAgentsAsSeparateProcesses(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	ward, dir := wardtest.Build(t), t.TempDir()
	in := func(site string, path ...string) string { return filepath.Join(dir, site, filepath.Join(path...)) }
	people := map[string]string{"birmingham": "ada", "edinburgh": "isla"}
	pdps, pages, desks := map[string]*wardtest.Server{}, map[string]string{}, map[string]terminal{}
	for site, name := range people {
		desks[site], pages[site] = terminal{t, ward, in(site, "desk")}, wardtest.FreeAddress(t)
		for _, kind := range append(slices.Clone(hospital.Kinds), agents.Clinician) {
			ward.Run(t, 0, "identity", "issue", kind.Name(), "--site", site, "--data", in(site, "pdp"), "--out", in(site, string(kind)))
		}
		desks[site].try(hospital.Password, "user", "passwd", name+"@"+site, "--data", in(site, "pdp"))
		pdps[site] = ward.Serve(t, "../../../../examples/healthagents/policy", "--site", site, "--data", in(site, "pdp"), "--public-listen", "127.0.0.1:0")
		ward.Run(t, 0, "trust", "facts", site, "member=true", "--data", in(site, "pdp"))
	}
	for site, other := range map[string]string{"birmingham": "edinburgh", "edinburgh": "birmingham"} {
		fingerprint, _ := ward.Run(t, 0, "trust", "fingerprint", "--data", in(other, "pdp"))
		ward.Run(t, 0, "trust", "add", other, "--data", in(site, "pdp"), "--url", pdps[other].Public,
			"--fingerprint", strings.TrimSpace(fingerprint), "--fact", "member=true", "--fact", "in_eea=true")
	}
	// The Yellow Pages start last, and the others on a new port each time.
	start := func(site string) (started []*wardtest.Server) {
		for _, kind := range slices.Backward(hospital.Kinds) {
			args := []string{"agent", string(kind), "--pdp", pdps[site].Address, "--identity", in(site, string(kind)), "--interval", "1s"}
			if kind == agents.YellowPages {
				args = append(args, "--listen", pages[site], "--peer", "birmingham="+pages["birmingham"])
			} else {
				args = append(args, "--listen", "127.0.0.1:0", "--yellow-pages", pages[site])
			}
			if kind == agents.Database {
				args = append(args, "--fields-out", strings.Join(hospital.MadeUpFieldsOut(), ","))
			}
			if kind != agents.Training && kind != agents.Petitioner {
				args = append(args, "--data", in(site, "state"))
			}
			started = append(started, ward.Start(t, args...))
		}
		return started
	}
	running := map[string][]*wardtest.Server{}
	for site, name := range people {
		running[site] = start(site)
		desks[site].clinician("find", 2, "nobody is signed in")
		desks[site].clinician("login "+name+" --pdp "+pdps[site].Address+" --yellow-pages "+pages[site]+" --identity "+in(site, "clinician"), 0, "signed in as "+name)
	}
	for site := range people {
		desks[site].await("sites", `(\w+ +classifier, database, petitioner, training, yellow-pages\n){2}`)
		writeCohort(t, site, in(site, "cases.csv"))
		desks[site].clinician("import "+in(site, "cases.csv"), 0, "^imported 41 cases\n$")
	}
	ada, isla := desks["birmingham"], desks["edinburgh"]

	isla.clinician("classify c7 grade", 1, "there is no classifier for this question")
	isla.clinician("train grader grade --scope specific --public", 0, `built grader from the cases of birmingham 20-49, edinburgh 20-49; accuracy \d`)
	isla.clinician("classify c7 grade", 0, `\nhigh +\S+% +grader `)
	isla.clinician("diagnose c7 grade=high --rate grader=5", 0, "(?s)does not count.*and 1 rating")
	isla.clinician("show birmingham/c7", 1, "^ward: refused: birmingham does not allow this, or has no such thing\n$")
	loan := strings.Fields(ada.clinician("delegate c7 --to isla@edinburgh --reason opinion", 0, "read c7 +to isla@edinburgh"))[0]
	if shown := isla.clinician("show birmingham/c7", 0, "anonymised\nage +54"); strings.Contains(shown, "Iris") {
		t.Error(shown)
	}
	ada.clinician("lent", 0, loan)
	ada.clinician("revoke "+loan, 0, "revoked")
	isla.clinician("show birmingham/c7", 1, "refused")
	ada.clinician("update c7 notes=\x1b[2J --visibility public", 0, "updated c7")
	ada.clinician("show c7", 0, `(?s)public.*Iris Example.*notes +\\x1b\[2J`)
	ada.clinician("withdraw p4", 2, "add --yes")
	ada.clinician("withdraw p4 --yes", 0, "erased p4")

	wardtest.Eventually(t, "the copy", func() bool {
		return strings.Contains(string(testkit.Must(os.ReadFile(in("birmingham", "state", "classifier.db")))), "edinburgh/grader")
	})
	ada.clinician("classify p2 grade", 0, "edinburgh/grader")
	ada.clinician("rate p2 edinburgh/grader=5", 0, "^recorded 1 rating\n$")
	isla.await("find", `0.67 \(1 rating\)`)
	for _, agent := range running["edinburgh"] {
		agent.End(syscall.SIGKILL)
	}
	ada.clinician("classify c7 grade", 0, `\nhigh +\S+% +edinburgh/grader +\S+ +0.67`)
	isla.clinician("show c7", 2, "^ward: not available just now")

	start("edinburgh")
	isla.await("classify c7 grade", `\nhigh .* 0.67 \(1 rating\)`)
	isla.clinician("show c7", 0, `(?s)validated.*grade +high`)
	ada.clinician("withdraw p1 --yes", 0, "erased p1")
	isla.await("find", "specific, public, to be built again")
	isla.clinician("logout", 0, "signed out")
	isla.clinician("show c7", 2, "nobody is signed in")
	for _, agent := range running["birmingham"] {
		if status := agent.End(syscall.SIGTERM); status != 0 || strings.Contains(agent.Log.String(), "Iris") {
			t.Errorf("an agent ended with status %d and the log:\n%s", status, agent.Log.String())
		}
	}
}

func TestTheDemoStaysUpToBeExplored(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	ward, dir := wardtest.Build(t), t.TempDir()
	demo := exec.CommandContext(t.Context(), string(ward), "demo", "--stay", "--data", dir)
	story := bufio.NewScanner(testkit.Must(demo.StdoutPipe()))
	if err := demo.Start(); err != nil {
		t.Fatal(err)
	}
	var desk terminal
	var commands, pages int
	for story.Scan() {
		words := strings.Fields(strings.ReplaceAll(story.Text(), `"`, ""))
		if len(words) > 3 && strings.HasPrefix(words[1], "http://") {
			signInOnPage(t, words[1], words[len(words)-1], words[0])
			pages++
			continue
		}
		if len(words) == 2 && words[0] == "export" {
			desk = terminal{t, ward, strings.TrimPrefix(words[1], "WARD_DESK=")}
		} else if len(words) > 1 && words[0] == "ward" {
			if printed, status := desk.try(hospital.Password, words[1:]...); status != 0 {
				t.Errorf("%s: %s", words, printed)
			} else if commands++; words[1] == "status" {
				break
			}
		}
	}
	if commands != 5 || pages != 4 {
		t.Fatalf("%d of the commands that it suggests work, and it names %d pages", commands, pages)
	}
	closed := "policy_set \"closed\" {\n  deny \"for_stocktaking\" {}\n}\n"
	if err := os.WriteFile(filepath.Join(dir, "edinburgh/policy/sites/edinburgh/closed.hcl"), []byte(closed), 0o600); err != nil {
		t.Fatal(err)
	}
	desk.await("find", `this hospital's rule "for stocktaking" forbids it`)

	if err := demo.Process.Signal(os.Interrupt); err != nil || demo.Wait() != nil {
		t.Errorf("it did not end cleanly: %v, %v", err, demo.ProcessState)
	}
	ward.Run(t, 0, "audit", "verify", "--data", filepath.Join(dir, "edinburgh"))
}
