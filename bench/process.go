package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// patience bounds every child, and every wait for one.
const patience = 15 * time.Minute

// command is a child that dies with this process. It gets none of the
// variables that could point it at a real database or collector.
func command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return slices.ContainsFunc([]string{"WARD_", "OPA_", "OTEL_", "PG"}, func(prefix string) bool { return strings.HasPrefix(variable, prefix) })
	})
	dieWithParent(cmd)
	return cmd
}

// process is a running child.
type process struct {
	*exec.Cmd
	exited chan struct{}
	err    error
	log    testkit.Buffer
}

func start(cmd *exec.Cmd) (*process, error) {
	p := &process{Cmd: cmd, exited: make(chan struct{})}
	cmd.Stderr = &p.log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	limit := time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }) // It may have just exited.
	go func() {
		if err := cmd.Wait(); err != nil {
			p.err = fmt.Errorf("%s: %w\n%.2000s", cmd, err, p.log.String())
		}
		limit.Stop()
		close(p.exited)
	}()
	return p, nil
}

// stop asks a server to finish, and waits until it has. It may be called twice.
func (p *process) stop() error {
	if p.Process.Signal(os.Interrupt) != nil {
		_ = p.Process.Kill() // It has exited, or this is Windows.
	}
	<-p.exited
	return p.err
}

// output runs a command to its end.
func output(cmd *exec.Cmd) (string, error) {
	var out strings.Builder
	cmd.Stdout = &out
	p, err := start(cmd)
	if err != nil {
		return "", err
	}
	<-p.exited
	return strings.TrimSpace(out.String()), p.err
}

// outputJSON runs a command that prints one JSON value.
func outputJSON(cmd *exec.Cmd, into any) error {
	text, err := output(cmd)
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(text), into)
}

// serve starts the command that is made for a free loopback address, and waits until it is ready there.
func serve(ready func(address string) error, made func(address string) *exec.Cmd) (_ *process, address string, err error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, "", err
	}
	address = free.Addr().String()
	free.Close()
	p, err := start(made(address))
	if err != nil {
		return nil, "", err
	}
	for {
		select {
		case <-p.exited:
			return nil, "", errors.Join(fmt.Errorf("%s exited before it was ready", filepath.Base(p.Path)), p.err)
		case <-time.After(20 * time.Millisecond):
			if ready(address) == nil {
				return p, address, nil
			}
		}
	}
}

func listening(address string) error {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	if err != nil {
		return err
	}
	return conn.Close()
}

func goTool(dir string, args ...string) (string, error) {
	cmd := command("go", args...)
	cmd.Dir = dir
	return output(cmd)
}

// build compiles a program in a module's folder, once in a run.
func (b *bench) build(module, pkg string) (string, error) {
	path := filepath.Join(b.dir, filepath.Base(pkg)+".exe")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	b.note("building %s", pkg)
	_, err := goTool(module, "build", "-o", path, pkg)
	return path, err
}

// buildWard builds in Ward's own module, so that no rival changes its libraries' versions.
func (b *bench) buildWard() (string, error) {
	return b.build("..", "github.com/wardpolicy/ward/cmd/ward")
}

const childVariable = "BENCH_CHILD"

// child runs this program again, in one of the roles of actAsChild.
func child(role string, args ...string) *exec.Cmd {
	self, err := os.Executable()
	cmd := command(self, args...)
	cmd.Env, cmd.Err = append(cmd.Env, childVariable+"="+role), cmp.Or(err, cmd.Err)
	return cmd
}

// actAsChild returns only if this process is not a child.
func actAsChild() {
	var err error
	switch os.Getenv(childVariable) {
	case "bare":
		err = serveBare(os.Args[1])
	case "load":
		err = loadAlone(os.Args[1], os.Args[2])
	default:
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}
