//go:build unix

package durability

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/spec/access"
)

// nineRecords leaves a log of a start and eight decisions, which it returns.
func nineRecords(t *testing.T, ward wardtest.Ward, where ...string) (decisions []access.Decision) {
	server := ward.Serve(t, append([]string{quickstartPolicy, "--plaintext"}, where...)...)
	client := plaintextClient(t, server.Address)
	for i := range 8 {
		decisions = append(decisions, testkit.Must(client.Check(t.Context(), adaReads(fmt.Sprint("r", i)))))
	}
	client.Close()
	server.End(syscall.SIGTERM)
	return decisions
}

// readEveryWay wants one exit status of every reader. The log is a data folder or a URL.
func readEveryWay(t *testing.T, ward wardtest.Ward, status int, flag, log string, decision access.Decision) {
	t.Helper()
	commands := [][]string{{"dry-run", quickstartPolicy, "--replay", log}}
	for _, flags := range []string{"--json", "--fail-on any", "--until 2001-01-01", "--markdown -"} {
		commands = append(commands, append([]string{"dry-run", quickstartPolicy, "--replay", log}, strings.Fields(flags)...))
	}
	for _, words := range []string{
		"list", "list --json", "list --csv", "list --fhir", "list --ids", "list --subject nobody", "list --id " + decision.ID, "checkpoint",
		"show " + decision.ID, "show --json " + decision.ID, "show --test " + decision.ID,
		"policy --out " + t.TempDir() + "/last", "policy " + decision.Revision + " --out " + t.TempDir() + "/named",
	} {
		commands = append(commands, append(strings.Fields("audit "+words), flag, log))
	}
	for _, command := range commands {
		if _, said := ward.Run(t, status, command...); strings.Contains(said, "the audit log is not whole") != (status != 0) {
			t.Errorf("ward %s: %s", strings.Join(command, " "), said)
		}
	}
}

func TestEveryReaderFailsOnALogThatIsNotWhole(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward := wardtest.Build(t)
	t.Run("embedded", func(t *testing.T) {
		data := t.TempDir()
		decisions := nineRecords(t, ward, "--data", data)
		segment := func(first int) string { return fmt.Sprintf("audit/%016d.jsonl", first) }
		lines := strings.SplitAfter(string(testkit.Must(os.ReadFile(filepath.Join(data, segment(1))))), "\n")
		for first := 1; first < 9; first += 3 {
			if err := os.WriteFile(filepath.Join(data, segment(first)), []byte(strings.Join(lines[first-1:first+2], "")), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		for _, c := range []struct {
			status int
			gone   []string
		}{
			{0, nil}, {0, []string{"keys"}},
			{1, []string{segment(1)}}, {1, []string{segment(4)}}, {1, []string{segment(7)}},
			{1, []string{segment(7), "audit/checkpoint"}}, {1, []string{segment(7), "keys"}},
		} {
			copied := t.TempDir()
			if err := os.CopyFS(copied, os.DirFS(data)); err != nil {
				t.Fatal(err)
			}
			for _, name := range c.gone {
				if err := os.RemoveAll(filepath.Join(copied, name)); err != nil {
					t.Fatal(err)
				}
			}
			if c.status == 0 && c.gone != nil {
				ward.Run(t, 0, "audit", "list", "--data", copied)
				continue
			}
			// It is in the middle segment, so it lies after the gap, in it, and before it.
			readEveryWay(t, ward, c.status, "--data", copied, decisions[3])
		}
	})
	t.Run("postgres", func(t *testing.T) {
		database := pgtest.Database(t)
		decisions := nineRecords(t, ward, "--data", t.TempDir(), "--database", database)
		readEveryWay(t, ward, 0, "--database", database, decisions[3])
		pgtest.Exec(t, database, "CREATE TABLE kept AS SELECT * FROM ward_audit")
		for _, gone := range []string{"seq = 1", "seq = 7", "seq = 9"} {
			pgtest.Exec(t, database, "DELETE FROM ward_audit; INSERT INTO ward_audit SELECT * FROM kept WHERE NOT "+gone)
			readEveryWay(t, ward, 1, "--database", database, decisions[3])
		}
	})
}

func TestNoCommandRepeatsAMisplacedPassword(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward := wardtest.Build(t)
	policy := testkit.Must(filepath.Abs(quickstartPolicy))
	t.Chdir(t.TempDir())
	// None of these reaches a network: each is malformed, or names a socket in this empty folder.
	for _, address := range []string{
		"postgres://ward:hunter2@/ward?host=" + t.TempDir(), "postgres:/ward:hunter2@db/ward", "postgres//ward:hunter2@db/ward", "postgres:ward:hunter2@db/ward",
		"postgers://ward:hunter2" + strings.Repeat("x", 300) + "@db/ward", "jdbc:postgresql://db/ward?password=hunter2", "host=db password = 'a hunter2'",
	} {
		for _, command := range [][]string{
			{"audit", "list", "--database", address}, {"audit", "list", address}, {"audit", "list", "-database=" + address},
			{"audit", "list", "--data", address}, {"audit", "list", "--data", ".", "--since", address}, {"dry-run", policy, "--replay", address},
			{"init", address}, {"serve", policy, "--data", "data", "--listen", "127.0.0.1:0", "--shadow", address}, {address},
		} {
			if out, said := ward.Run(t, 2, command...); strings.Contains(out+said, "hunter2") {
				t.Errorf("ward %q: %s%s", command, out, said)
			}
		}
	}
}
