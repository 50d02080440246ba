package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/spec/access"
)

var lentRecord = access.ResourceRef{Type: "record", ID: "r1"}

func addGrant(ctx context.Context, s *Store, id string) error {
	return s.Grants.Add(ctx, Grant{Grant: access.Grant{ID: id, Resource: lentRecord, ValidUntil: time.Now().Add(time.Hour)}})
}

func countLent(ctx context.Context, s *Store) (int, error) {
	found, err := s.Grants.OnEach(ctx, []access.ResourceRef{lentRecord}, time.Now())
	if err != nil {
		return 0, err
	}
	return len(found[0].made), nil
}

func holds(t *testing.T, address, condition string) bool {
	db := testkit.Must(sql.Open("pgx", address))
	defer db.Close()
	var yes bool
	must(t, db.QueryRowContext(t.Context(), "SELECT "+condition).Scan(&yes))
	return yes
}

func TestAStandbyIsNeverUsed(t *testing.T) {
	t.Parallel()
	ctx, first := t.Context(), pgtest.Start(t)
	direct := open(t, Location{t.TempDir(), first.URL})
	must(t, addGrant(ctx, direct, "g"))
	standby := first.Standby()
	pgtest.Exec(t, standby.URL, "SELECT pg_wal_replay_pause()")
	wardtest.Eventually(t, "the standby to lag", func() bool { return holds(t, standby.URL, "pg_get_wal_replay_pause_state() = 'paused'") })
	must(t, direct.Grants.Revoke(ctx, "g", Act{}))
	write(t, direct, "a")
	if !holds(t, standby.URL, "revoked IS NULL FROM ward_grants") {
		t.Fatal("the standby has the revocation")
	}
	both := pgtest.URL(standby.Address(), first.Address()) + "&connect_timeout=60"

	t.Run("whatever the URL asks for", func(t *testing.T) {
		for _, attrs := range []string{"any", "standby", "prefer-standby", "read-only", "primary"} {
			where := Location{t.TempDir(), both + "&target_session_attrs=" + attrs}
			if n, err := countLent(ctx, open(t, where)); n != 0 || err != nil {
				t.Errorf("%s: %d grants, %v", attrs, n, err)
			}
			wantSound(t, where, 1)
		}
	})
	t.Run("alone", func(t *testing.T) {
		_, err := Open(ctx, Location{t.TempDir(), standby.URL}, "leeds")
		testkit.WantError(t, err, "is a standby")
		_, err = OpenReader(ctx, Location{Database: standby.URL})
		testkit.WantError(t, err, "is a standby")
	})
	t.Run("behind connections that are open", func(t *testing.T) {
		pooler := first.Pooler()
		where := Location{t.TempDir(), pooler.URL}
		uses := map[string]func(*Store) error{
			"grants": func(s *Store) error { _, err := countLent(ctx, s); return err },
			"state":  func(s *Store) error { _, err := s.Shared.Read(ctx); return err },
			"ping":   func(s *Store) error { return s.Grants.Ping(ctx) },
			"revoke": func(s *Store) error { return s.Grants.Revoke(ctx, "none", Act{}) },
		}
		stores := map[string]*Store{}
		for name := range uses {
			where.Data = t.TempDir()
			stores[name] = open(t, where)
		}
		log := reader(t, where)
		pooler.Redirect(standby)
		for name, use := range uses {
			testkit.WantError(t, use(stores[name]), "is a standby")
		}
		_, err := log.Checkpoints(ctx)
		testkit.WantError(t, err, "is a standby")
		pooler.Redirect(first)
		for name, use := range uses {
			must(t, use(stores[name]))
		}
	})
	t.Run("nor a primary that has been replaced", func(t *testing.T) {
		s := open(t, Location{t.TempDir(), pgtest.URL(first.Address(), standby.Address()) + "&connect_timeout=60"})
		pgtest.Exec(t, standby.URL, "SELECT pg_wal_replay_resume()")
		wardtest.Eventually(t, "the standby to catch up", func() bool { return holds(t, standby.URL, "count(*) = 1 FROM ward_checkpoints") })
		standby.Promote()
		must(t, addGrant(ctx, s, "only on the old primary"))
		pgtest.Exec(t, first.URL, "ALTER SYSTEM SET default_transaction_read_only = on")
		pgtest.Exec(t, first.URL, "SELECT pg_reload_conf()")
		wardtest.Eventually(t, "reads to move", func() bool { return testkit.Must(countLent(ctx, s)) == 0 })
		write(t, s, "b")
		wantSound(t, Location{Database: standby.URL}, 2)
		// A reader needs no right to write.
		wantSound(t, Location{Database: first.URL}, 1)
	})
}

func TestASilentHostLeavesTimeForTheNext(t *testing.T) {
	t.Parallel()
	silent := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer silent.Close()
	db := testkit.Must(connect(pgtest.URL(silent.Addr().String(), pgtest.Start(t).Address()), 1, toServe))
	defer db.close()
	wardtest.Eventually(t, "a query within a request's time", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), audit.DefaultPatience)
		defer cancel()
		return oneRow(ctx, db, "SELECT 1", nil, new(int)) == nil
	})
}

// contend starts replicas together on an empty log, and has them use every table at once.
func contend(t *testing.T, database string) {
	const replicas, rounds = 3, 10
	ctx, stores := t.Context(), make([]*Store, replicas)
	var running sync.WaitGroup
	for i := range stores {
		running.Go(func() {
			s, err := Open(ctx, Location{t.TempDir(), database}, "leeds")
			if err != nil {
				t.Error(err)
				return
			}
			stores[i] = s
			t.Cleanup(func() { s.Close() })
		})
	}
	running.Wait()
	if t.Failed() {
		return
	}
	for round := range rounds {
		id := fmt.Sprint("g", round)
		must(t, addGrant(ctx, stores[0], id))
		for i, s := range stores {
			running.Go(func() {
				err := errors.Join(
					s.Grants.Revoke(ctx, id, Act{}), s.Grants.MarkLogged(ctx, id),
					s.Log.SaveSource(ctx, model.Source{Site: "leeds", Files: []model.SourceFile{{Path: "a.hcl", Text: id}}}),
					s.Shared.Update(ctx, func(draft *State) error { return draft.Put("seen", fmt.Sprint(id, "/", i), true) }))
				if n, readErr := countLent(ctx, s); n != 0 || err != nil || readErr != nil {
					t.Errorf("%d grants are left; %v, %v", n, err, readErr)
				}
				write(t, s, "a", "b")
			})
		}
		running.Wait()
	}
	if seen := testkit.Must(stores[0].Shared.Read(ctx)).Names("seen"); len(seen) != replicas*rounds {
		t.Errorf("the state holds %v", seen)
	}
	wantSound(t, Location{Database: database}, 2*replicas*rounds)
}

func TestReplicasWorkBehindPgBouncer(t *testing.T) {
	t.Parallel()
	contend(t, pgtest.Start(t).Pooler().URL)
}

func TestReplicasWorkUnderAnyDefaultIsolation(t *testing.T) {
	for _, level := range []string{"repeatable read", "serializable"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			database := pgtest.Database(t)
			pgtest.Exec(t, database, `DO $$ BEGIN
				EXECUTE format('ALTER DATABASE %I SET default_transaction_isolation = %L', current_database(), '`+level+`');
			END $$`)
			contend(t, database)
		})
	}
}

func TestTheDocumentedPrivilegesAreEnough(t *testing.T) {
	t.Parallel()
	cluster := pgtest.Start(t)
	as := func(role string) string { return strings.Replace(cluster.URL, "ward@", role+"@", 1) }
	pgtest.Exec(t, cluster.URL, "CREATE ROLE ward_server LOGIN; CREATE ROLE ward_auditor LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
	_, err := Open(t.Context(), Location{t.TempDir(), as("ward_server")}, "leeds")
	testkit.WantError(t, err, "they cannot be made")

	open(t, Location{t.TempDir(), cluster.URL})
	manual := testkit.Must(os.ReadFile("../../../docs/postgresql.md"))
	pgtest.Exec(t, cluster.URL, string(regexp.MustCompile("(?s)```sql\n(.*?)```").FindSubmatch(manual)[1]))
	contend(t, as("ward_server"))
	if report := verify(t, Location{Database: as("ward_auditor")}); report.Records == 0 || len(report.Faults) > 0 {
		t.Errorf("the auditor finds %+v", report)
	}
}

func TestALockedTableFailsAtOnceAfterTheFirstTimeOut(t *testing.T) {
	t.Parallel()
	ctx, where := t.Context(), Location{t.TempDir(), pgtest.Database(t)}
	s := open(t, where)
	log := audit.Start(s.Log, slog.New(slog.DiscardHandler), audit.DefaultPatience)
	defer log.Close()
	uses := []func(context.Context) error{
		func(ctx context.Context) error { return log.Append(ctx, &audit.Record{Kind: audit.KindDecision}) },
		func(ctx context.Context) error { _, err := countLent(ctx, s); return err },
		func(ctx context.Context) error { _, err := s.Shared.Read(ctx); return err },
	}
	db := testkit.Must(sql.Open("pgx", where.Database))
	defer db.Close()
	lock := testkit.Must(db.BeginTx(ctx, nil))
	testkit.Must(lock.Exec("LOCK TABLE ward_audit, ward_grants, ward_state"))

	// A call that began to wait would return this context's error.
	gone, cancel := context.WithCancel(ctx)
	cancel()
	var running sync.WaitGroup
	for i, use := range uses {
		running.Go(func() {
			if use(ctx) == nil {
				t.Errorf("use %d got past the lock", i)
			}
			for range 20 {
				if err := use(gone); err == nil || errors.Is(err, context.Canceled) {
					t.Errorf("use %d was not refused at once: %v", i, err)
				}
				time.Sleep(50 * time.Millisecond)
			}
		})
	}
	running.Wait()
	must(t, lock.Rollback())
	for _, use := range uses {
		wardtest.Eventually(t, "service to resume", func() bool { return use(ctx) == nil })
	}
}

func TestAMistypedURLDoesNotShowItsPassword(t *testing.T) {
	t.Parallel()
	host := pgtest.Start(t).Address()
	for address, cause := range map[string]string{
		"postgres://ward;hunter2@" + host + "/postgres":                              "does not exist",
		"postgres://wardhunter2@" + host + "/postgres":                               `role "USER" does not exist`,
		"postgres://ward%3Ahunter2" + strings.Repeat("x", 80) + "@" + host:           "does not exist",
		"postgres://ward@" + host + "/postgres&password=hunter2":                     "does not exist",
		"postgres://" + host + "/postgres?user=ward;hunter2":                         "does not exist",
		"postgres://ward@" + host + "/postgres?statement_timeout=5;hunter2":          "invalid value",
		"postgres://ward@" + host + "/postgres?options=-c%20a.b%3Dc%20hunter2":       "invalid command-line argument",
		"postgres://ward@/postgres?host=" + t.TempDir() + ";hunter2":                 "cannot connect",
		"postgres://ward@" + host + "/postgres?sslmode=disable?password=hunter2":     "not valid",
		"postgres://ward:hunter2" + host + "/postgres":                               "not valid",
		"postgres://ward:hunter2@" + host + "/postgres?target_session_attrs=hunter2": "not valid",
	} {
		_, serving := Open(t.Context(), Location{t.TempDir(), address}, "leeds")
		_, reading := OpenReader(t.Context(), Location{Database: address})
		errs := []error{serving, reading}
		if slices.ContainsFunc(errs, func(err error) bool {
			return err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), cause)
		}) {
			t.Errorf("%s: want %q, got %v", address, cause, errs)
		}
	}
}

func TestALargeWriteHasLongerBeforeItsLockIsTakenAway(t *testing.T) {
	t.Parallel()
	where := Location{t.TempDir(), pgtest.Database(t)}
	s := open(t, where)
	pgtest.Exec(t, where.Database, `ALTER TABLE ward_audit_head ADD patience text;
		CREATE FUNCTION note_patience() RETURNS trigger LANGUAGE plpgsql AS
			$$ BEGIN NEW.patience := current_setting('idle_in_transaction_session_timeout'); RETURN NEW; END $$;
		CREATE TRIGGER noted BEFORE UPDATE ON ward_audit_head FOR EACH ROW EXECUTE FUNCTION note_patience()`)
	for size, want := range map[int]string{1: "1500ms", 1e6: "1600ms"} {
		testkit.Must(s.Log.Append(t.Context(), []audit.Body{audit.Body(`{"id":"` + strings.Repeat("a", size) + `"}`)}))
		if !holds(t, where.Database, "patience = '"+want+"' FROM ward_audit_head") {
			t.Errorf("a write of %d bytes does not have %s", size, want)
		}
	}
}
