package main

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5"
)

// findPostgres returns the folder of PostgreSQL's programs, or "".
func findPostgres() string {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	if len(found) == 0 {
		return ""
	}
	return filepath.Dir(found[len(found)-1])
}

// startPostgres runs a new cluster with the default settings, which sync each commit.
// Unlike pg_ctl, it keeps the server as a child.
func (b *bench) startPostgres(bin, folder string) (_ *process, url string, err error) {
	dir := filepath.Join(b.dir, folder)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, "", err
	}
	if err := os.Chmod(b.dir, 0o711); err != nil { // Its owner may be another user.
		return nil, "", err
	}
	program := func(name string, args ...string) *exec.Cmd {
		cmd := command(filepath.Join(bin, name), args...)
		cmd.Dir = dir
		return dropRoot(cmd)
	}
	if _, err := output(program("initdb", "--pgdata=data", "--username=ward", "--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8")); err != nil {
		return nil, "", err
	}
	server, _, err := serve(func(string) error {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		conn, err := pgx.Connect(ctx, url)
		if err != nil {
			return err
		}
		return conn.Close(ctx)
	}, func(address string) *exec.Cmd {
		url = "postgres://ward@" + address + "/postgres?sslmode=disable"
		host, port, _ := net.SplitHostPort(address)
		return program("postgres", "-D", "data", "-h", host, "-p", port, "-k", "")
	})
	return server, url, err
}
