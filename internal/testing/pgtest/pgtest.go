// Package pgtest gives a test a real PostgreSQL.
package pgtest

import (
	"crypto/rand"
	"database/sql"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib" // the "pgx" driver

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var server = os.Getenv("WARD_TEST_DATABASE")

// A ward that a test starts would warn of the variable.
func init() { os.Unsetenv("WARD_TEST_DATABASE") }

// Database returns the URL of a new, empty database: in the server that
// WARD_TEST_DATABASE names, or else in a cluster of the test's own.
func Database(t testing.TB) string {
	t.Helper()
	testkit.Slow(t)
	if server == "" {
		return Start(t).URL
	}
	name := "ward_" + strings.ToLower(rand.Text())
	Exec(t, server, "CREATE DATABASE "+name)
	t.Cleanup(func() { Exec(t, server, "DROP DATABASE "+name+" WITH (FORCE)") })
	address := testkit.Must(url.Parse(server))
	address.Path = "/" + name
	return address.String()
}

// Exec runs SQL.
func Exec(t testing.TB, address, statement string) {
	t.Helper()
	db := testkit.Must(sql.Open("pgx", address))
	defer db.Close()
	if _, err := db.Exec(statement); err != nil {
		t.Fatal(err)
	}
}

// Cluster is a PostgreSQL server on loopback that a test may stop and start.
type Cluster struct {
	URL string

	t        testing.TB
	bin, dir string
	port     int
}

// Start runs a cluster until the test ends. It skips the test if PostgreSQL is not
// installed, except in CI.
func Start(t testing.TB) *Cluster {
	t.Helper()
	testkit.Slow(t)
	c := newCluster(t)
	c.must(c.Command("initdb", "--pgdata=data", "--username=ward", "--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8"))
	c.Up()
	return c
}

// newCluster returns one that has no files yet.
func newCluster(t testing.TB) *Cluster {
	c := &Cluster{t: t, bin: findBinaries(t), dir: serverFolder(t), port: freePort()}
	c.URL = URL(c.Address())
	t.Cleanup(func() { _ = c.Command("pg_ctl", "stop", "--pgdata=data", "--mode=immediate").Run() }) // It may be down already.
	return c
}

// serverFolder makes a folder that a server can write to, for as long as the test lasts.
func serverFolder(t testing.TB) string {
	dir := testkit.Must(os.MkdirTemp("", "ward-postgres-"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	if os.Geteuid() == 0 {
		testkit.Must(exec.Command("chown", "nobody", dir).Output())
	}
	return dir
}

func freePort() int {
	free := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer free.Close()
	return free.Addr().(*net.TCPAddr).Port
}

// Address is the cluster's HOST:PORT.
func (c *Cluster) Address() string { return fmt.Sprint("127.0.0.1:", c.port) }

// URL names the database of clusters or poolers at the addresses, to be tried in order.
func URL(addresses ...string) string {
	return "postgres://ward@" + strings.Join(addresses, ",") + "/postgres?sslmode=disable"
}

// Standby runs a streaming copy of the cluster until the test ends.
func (c *Cluster) Standby() *Cluster {
	c.t.Helper()
	standby := newCluster(c.t)
	standby.must(standby.Command("pg_basebackup", "--pgdata=data", "--dbname="+c.URL, "--write-recovery-conf", "--checkpoint=fast", "--no-sync"))
	standby.Up()
	return standby
}

// Promote makes a standby a primary.
func (c *Cluster) Promote() {
	c.t.Helper()
	c.must(c.Command("pg_ctl", "promote", "--pgdata=data", "--wait"))
}

// Up starts the server, and waits until it takes connections.
func (c *Cluster) Up() {
	c.t.Helper()
	c.must(c.Command("pg_ctl", "start", "--pgdata=data", "--log=log", "--wait",
		fmt.Sprintf("--options=-p %d -c listen_addresses=127.0.0.1 -c unix_socket_directories=''", c.port)))
}

// Crash stops the server with no shutdown, so that it must recover from its own log.
func (c *Cluster) Crash() {
	c.t.Helper()
	c.must(c.Command("pg_ctl", "stop", "--pgdata=data", "--mode=immediate", "--wait"))
}

// Command is one of PostgreSQL's programs, which refuse to run as root.
func (c *Cluster) Command(program string, args ...string) *exec.Cmd {
	line := append([]string{filepath.Join(c.bin, program)}, args...)
	if os.Geteuid() == 0 {
		line = append([]string{"runuser", "-u", "nobody", "--"}, line...)
	}
	cmd := exec.Command(line[0], line[1:]...)
	cmd.Dir = c.dir
	return cmd
}

func (c *Cluster) must(cmd *exec.Cmd) {
	c.t.Helper()
	if out, err := cmd.CombinedOutput(); err != nil {
		log, _ := os.ReadFile(filepath.Join(c.dir, "log"))
		c.t.Fatalf("%s: %v\n%s%s", cmd, err, out, log)
	}
}

func findBinaries(t testing.TB) string {
	if path, err := exec.LookPath("initdb"); err == nil {
		// Only some of the programs may have links on the PATH.
		return filepath.Dir(testkit.Must(filepath.EvalSymlinks(path)))
	}
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(debian) > 0 {
		return filepath.Dir(debian[len(debian)-1])
	}
	lacking(t, "PostgreSQL", "initdb")
	return ""
}

// lacking skips the test, or in CI fails it.
func lacking(t testing.TB, name, program string) {
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is not installed, and in CI it must be", name)
	}
	t.Skipf("%s is not installed: %s is not on the PATH", name, program)
}
