//go:build unix

package durability

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
)

func TestKillingTheServerUnderLoadLosesNoAnsweredDecision(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward := wardtest.Build(t)
	for name, store := range map[string]func(*testing.T) []string{
		"embedded": func(*testing.T) []string { return nil },
		"postgres": func(t *testing.T) []string { return []string{"--database", pgtest.Database(t)} },
	} {
		t.Run(name, func(t *testing.T) {
			where, random := append(store(t), "--data", t.TempDir()), rand.New(rand.NewPCG(1, 2))
			var answered []string
			for range 20 {
				server := ward.Serve(t, append([]string{quickstartPolicy, "--plaintext"}, where...)...)
				load := startTraffic(t, plaintextClient(t, server.Address))
				load.waitFor(t, "answers", &load.answered, 1+random.Int64N(300))
				server.End(syscall.SIGKILL)
				load.stop()
				answered = append(answered, load.decisions...)
			}
			wantLogged(t, ward, answered, where...)
		})
	}
}

func TestTheLogCanBeReadAndVerifiedBesideItsServerButNotShared(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward, data := wardtest.Build(t), t.TempDir()
	server := ward.Serve(t, quickstartPolicy, "--plaintext", "--data", data)
	load := startTraffic(t, plaintextClient(t, server.Address))
	load.waitFor(t, "answers", &load.answered, 100)
	for range 3 {
		ward.Run(t, 0, "audit", "verify", "--data", data)
		if listed, _ := ward.Run(t, 0, "audit", "list", "--data", data, "--resource", "record/0-0"); strings.Count(listed, "ALLOW") != 1 {
			t.Errorf("listed %q", listed)
		}
	}
	if _, said := ward.Run(t, 2, "serve", quickstartPolicy, "--plaintext", "--data", data, "--listen", "127.0.0.1:0"); !strings.Contains(said, "in use by another server") {
		t.Error(said)
	}
	load.stop()
	wantLogged(t, ward, load.decisions, "--data", data)
}

// startReplicas runs two replicas that share an authority, and an agent of both.
func startReplicas(t *testing.T, ward wardtest.Ward, database string) (replicas []*wardtest.Server, folders []string, client *pep.Client) {
	agent, folders := t.TempDir(), []string{t.TempDir(), t.TempDir()}
	ward.Run(t, 0, "identity", "issue", "agent/a", "--site", "general", "--data", folders[0], "--out", agent)
	if err := os.CopyFS(filepath.Join(folders[1], "identity"), os.DirFS(filepath.Join(folders[0], "identity"))); err != nil {
		t.Fatal(err)
	}
	if err := os.Chmod(filepath.Join(folders[1], "identity", "authority.json"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, data := range folders {
		replicas = append(replicas, ward.Serve(t, quickstartPolicy, "--data", data, "--database", database))
	}
	client = testkit.Must(pep.NewClient(replicas[0].Address, pep.WithReplicas(replicas[1].Address),
		pep.WithIdentity(testkit.Must(identity.Load(agent))), pep.WithTimeout(time.Minute)))
	t.Cleanup(client.Close)
	return replicas, folders, client
}

func TestLosingOneOfTwoReplicasFailsNoCall(t *testing.T) {
	ward := wardtest.Build(t)
	// A replica that is frozen may hold the chain's lock, and closes no connection.
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			database := pgtest.Database(t)
			replicas, folders, client := startReplicas(t, ward, database)
			load := startTraffic(t, client)
			load.waitFor(t, "answers from both", &load.answered, 300)
			if err := replicas[0].Signal(signal); err != nil {
				t.Fatal(err)
			}
			load.waitFor(t, "answers from the other", &load.answered, 300)
			if load.stop(); load.lastError != nil {
				t.Errorf("%d calls failed: %v", load.failed.Load(), load.lastError)
			}
			wantLogged(t, ward, load.decisions, "--database", database, "--data", folders[1])
		})
	}
}

func TestRestartingPostgreSQLLosesNoRecord(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward, cluster := wardtest.Build(t), pgtest.Start(t)
	// Ward must wait for the disk even where the database would not.
	pgtest.Exec(t, cluster.URL, "ALTER DATABASE postgres SET synchronous_commit = off")
	_, folders, client := startReplicas(t, ward, cluster.URL)
	load := startTraffic(t, client)
	for range 3 {
		load.waitFor(t, "answers", &load.answered, 300)
		cluster.Crash()
		if decision, err := client.Check(t.Context(), adaReads("r")); !errors.Is(err, pep.ErrUnavailable) {
			t.Errorf("with no database: %+v, %v", decision, err)
		}
		cluster.Up()
	}
	load.waitFor(t, "answers", &load.answered, 300)
	load.stop()
	for _, data := range folders {
		wantLogged(t, ward, load.decisions, "--database", cluster.URL, "--data", data)
	}
}
