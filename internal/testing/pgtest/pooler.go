package pgtest

import (
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// Pooler is a PgBouncer in transaction mode, on loopback.
type Pooler struct {
	URL string

	t            testing.TB
	program, dir string
	port         int
}

// Pooler runs one in front of the cluster until the test ends. It hands out its two sessions
// in turn and wipes each after every transaction, so that whatever relies on a session fails.
func (c *Cluster) Pooler() *Pooler {
	c.t.Helper()
	p := &Pooler{t: c.t, program: findPgBouncer(c.t), dir: serverFolder(c.t), port: freePort()}
	p.URL = URL(fmt.Sprint("127.0.0.1:", p.port))
	p.configure(c)
	cmd := exec.Command(p.program, "pgbouncer.ini")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--user=nobody")
	}
	var log testkit.Buffer
	cmd.Dir, cmd.Stderr = p.dir, &log
	if err := cmd.Start(); err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() {
		_ = cmd.Process.Kill() // It may have exited.
		_ = cmd.Wait()
	})
	db := testkit.Must(sql.Open("pgx", p.URL))
	defer db.Close()
	for deadline := time.Now().Add(time.Minute); db.Ping() != nil; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("PgBouncer did not start:\n%s", &log)
		}
	}
	return p
}

// Redirect sends every later transaction to another cluster. Clients keep their connections.
func (p *Pooler) Redirect(to *Cluster) {
	p.t.Helper()
	p.configure(to)
	console := testkit.Must(exec.Command(filepath.Join(to.bin, "psql"), "--no-psqlrc", "--command=RELOAD", "--command=WAIT_CLOSE",
		fmt.Sprintf("postgres://ward@127.0.0.1:%d/pgbouncer?sslmode=disable", p.port)).CombinedOutput())
	p.t.Logf("PgBouncer: %s", console)
}

func (p *Pooler) configure(to *Cluster) {
	settings := fmt.Sprintf(`[databases]
postgres = host=127.0.0.1 port=%d user=ward
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
admin_users = ward
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
server_reset_query_always = 1
`, to.port, p.port)
	if err := os.WriteFile(filepath.Join(p.dir, "pgbouncer.ini"), []byte(settings), 0o644); err != nil {
		p.t.Fatal(err)
	}
}

func findPgBouncer(t testing.TB) string {
	for _, name := range []string{"pgbouncer", "/usr/sbin/pgbouncer"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	lacking(t, "PgBouncer", "pgbouncer")
	return ""
}
