// Package wardtest runs the real ward binary for a test.
package wardtest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// Ward is the path of a binary.
type Ward string

// firstEnvironment is from before any test changed it. With another HOME, Go would lose its caches.
var firstEnvironment = os.Environ()

// Build compiles ward into a folder that lasts as long as the test.
func Build(t testing.TB) Ward {
	t.Helper()
	return Ward(Compile(t, "cmd/ward", t.TempDir()))
}

// Compile puts a program of this module, such as "examples/sites", into dir and returns its path.
// It takes the one in the folder TEST_PROGRAMS, if that is set and has it.
func Compile(t testing.TB, program, dir string) string {
	t.Helper()
	testkit.Slow(t)
	pkg, path := "github.com/wardpolicy/ward/"+program, filepath.Join(dir, filepath.Base(program))
	if built := os.Getenv("TEST_PROGRAMS"); built != "" && os.Link(filepath.Join(built, filepath.Base(program)), path) == nil {
		return path
	}
	// "go build" links anew each time, but "go run" keeps the binary in the build cache. So cp is
	// run in the binary's place, to copy it from there.
	args := []string{"run", "-exec", "cp", pkg, path}
	if runtime.GOOS == "windows" {
		path += ".exe"
		args = []string{"build", "-o", path, pkg}
	}
	build := exec.Command("go", args...)
	build.Env = firstEnvironment
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return path
}

// Run runs a command to its end, and wants an exit status.
func (w Ward) Run(t testing.TB, status int, args ...string) (stdout, stderr string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var out, errs strings.Builder
	cmd := exec.CommandContext(ctx, string(w), args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != status {
		t.Fatalf("ward %s: %v, want status %d\n%.2000s%.2000s", strings.Join(args, " "), err, status, out.String(), errs.String())
	}
	return out.String(), errs.String()
}

// Server is a running "ward serve".
type Server struct {
	*os.Process
	// Address is the HOST:PORT that it has bound.
	Address string
	// Public is the one for other sites, if it has one.
	Public string
	// Out is its standard output, and Log its standard error.
	Out, Log testkit.Buffer

	exited chan struct{}
	status int
}

// shownOfLog is how many bytes of each server's log a failed test prints.
const shownOfLog = 8 << 10

var listening = regexp.MustCompile(`msg"?[=:]"?listening"?[ ,]"?address"?[=:]"?([^\s"]+)`)

var publicAddress = regexp.MustCompile(` public=(\S+)`)

// Serve starts "ward serve" with the arguments, by default on a free loopback port,
// and waits until it listens. The server is killed when the test ends, and its log is
// printed if the test has failed.
func (w Ward) Serve(t testing.TB, args ...string) *Server {
	t.Helper()
	return w.Start(t, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...)
}

// Start is Serve for any command that logs the address at which it listens.
func (w Ward) Start(t testing.TB, args ...string) *Server {
	t.Helper()
	s := &Server{exited: make(chan struct{})}
	cmd := exec.Command(string(w), args...)
	cmd.Stdout, cmd.Stderr = &s.Out, &s.Log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	s.Process = cmd.Process
	go func() {
		_ = cmd.Wait() // The status says it all.
		s.status = cmd.ProcessState.ExitCode()
		close(s.exited)
	}()
	t.Cleanup(func() {
		s.End(syscall.SIGKILL)
		if t.Failed() {
			log := s.Log.String()
			t.Logf("the log of ward %s ends:\n%s", strings.Join(args, " "), log[max(0, len(log)-shownOfLog):])
		}
	})
	Eventually(t, "the server to listen", func() bool {
		select {
		case <-s.exited:
			t.Fatalf("the server exited with status %d:\n%s", s.status, s.Log.String())
		default:
		}
		return listening.MatchString(s.Log.String())
	})
	s.Address = listening.FindStringSubmatch(s.Log.String())[1]
	if public := publicAddress.FindStringSubmatch(s.Log.String()); public != nil {
		s.Public = public[1]
	}
	return s
}

// End sends a signal, waits for the server to exit, and returns its status.
func (s *Server) End(signal os.Signal) int {
	_ = s.Signal(signal) // It may have exited already.
	<-s.exited
	return s.status
}

// FreeAddress returns a loopback address for a server that others must know before it
// starts. It lies below the ports that the system hands out, so no connection takes it,
// and no other test is given it until this one ends, even while its server is down.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprint("127.0.0.1:", 12000+(os.Getpid()*97+int(portsTried.Add(1)))%20000)
		// The UDP port of the same number is a lock that every test's process can see.
		lock, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { lock.Close() })
		if listener, err := net.Listen("tcp", address); err == nil {
			listener.Close()
			return address
		}
	}
	t.Fatal("there is no free port")
	return ""
}

var portsTried atomic.Int32

// Eventually waits for something that must come, however slow the machine.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	if !Await(happened) {
		t.Fatal("gave up waiting for", what)
	}
}

// Await is Eventually for a caller that has its own way to fail. It reports whether the thing came.
func Await(happened func() bool) bool {
	for deadline := time.Now().Add(2 * time.Minute); !happened(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
