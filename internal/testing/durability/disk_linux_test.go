package durability

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func TestAFullDiskAllowsNothingAndServiceResumes(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward := wardtest.Build(t)
	t.Run("a small file system", func(t *testing.T) {
		data := t.TempDir()
		if err := unix.Mount("tmpfs", data, "tmpfs", 0, "size=1m"); err != nil {
			t.Skip("this needs the right to mount a file system:", err)
		}
		t.Cleanup(func() { _ = unix.Unmount(data, unix.MNT_DETACH) }) // Removing the folder would then fail the test.
		checkFullDisk(t, ward, data, func(*wardtest.Server) error { return nil },
			func(*wardtest.Server) error { return unix.Mount("tmpfs", data, "tmpfs", unix.MS_REMOUNT, "size=256m") })
	})
	t.Run("a limit on file size", func(t *testing.T) {
		limit := func(bytes uint64) func(*wardtest.Server) error {
			return func(s *wardtest.Server) error {
				return unix.Prlimit(s.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil)
			}
		}
		checkFullDisk(t, ward, t.TempDir(), limit(200_000), limit(unix.RLIM_INFINITY))
	})
}

func checkFullDisk(t *testing.T, ward wardtest.Ward, data string, shrink, enlarge func(*wardtest.Server) error) {
	server := ward.Serve(t, quickstartPolicy, "--plaintext", "--data", data)
	client := plaintextClient(t, server.Address)
	if err := shrink(server); err != nil {
		t.Fatal(err)
	}
	load := startTraffic(t, client)
	load.waitFor(t, "the disk to fill", &load.failed, 100)
	// The last few bytes could still hold a short record, but not this one.
	if decision, err := client.Check(t.Context(), adaReads(strings.Repeat("r", 100_000))); !errors.Is(err, pep.ErrUnavailable) || decision.Allowed {
		t.Errorf("on a full disk: %+v, %v", decision, err)
	}
	if err := enlarge(server); err != nil {
		t.Fatal(err)
	}
	load.waitFor(t, "service to resume", &load.answered, 100)
	if load.stop(); !errors.Is(load.lastError, pep.ErrUnavailable) || strings.Contains(load.lastError.Error(), data) {
		t.Errorf("callers were told: %v", load.lastError)
	}
	if status := server.End(syscall.SIGTERM); status != 0 || !strings.Contains(server.Log.String(), "cannot write the audit log") {
		t.Errorf("status %d, with the log:\n%s", status, server.Log.String())
	}
	wantLogged(t, ward, load.decisions, "--data", data)
	if resumed, _ := ward.Run(t, 0, "audit", "list", "--data", data, "--kind", "log_resumed"); resumed == "" {
		t.Error("the log does not show the gap")
	}
}

// BenchmarkMemoryOverAMillionResources reports a server's resident memory as it
// decides about ids that it has never seen, and fails if that grows by 30 MB, which is
// less than a map of those ids would take.
func BenchmarkMemoryOverAMillionResources(b *testing.B) {
	ward := wardtest.Build(b)
	for b.Loop() {
		server := ward.Serve(b, quickstartPolicy, "--plaintext", "--data", b.TempDir())
		client, batch := plaintextClient(b, server.Address), make([]access.Request, 100)
		var early float64
		for n := 0; n < 1_000_000; n += len(batch) {
			for i := range batch {
				// Half are denied by no rule, and so look for grants.
				if batch[i] = adaReads(fmt.Sprint("r", n+i)); i%2 == 1 {
					batch[i].Subject.ID = fmt.Sprint("u", n+i)
				}
			}
			if testkit.Must(client.BatchCheck(b.Context(), batch)); n == 100_000 {
				early = peakMegabytes(server)
			}
		}
		late := peakMegabytes(server)
		b.ReportMetric(early, "MB-at-100k")
		b.ReportMetric(late, "MB-at-1M")
		if server.End(syscall.SIGTERM); late > early+30 {
			b.Errorf("memory grew from %.0f MB to %.0f MB", early, late)
		}
	}
}

func peakMegabytes(server *wardtest.Server) float64 {
	status := testkit.Must(os.ReadFile(filepath.Join("/proc", strconv.Itoa(server.Pid), "status")))
	return testkit.Must(strconv.ParseFloat(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindStringSubmatch(string(status))[1], 64)) / 1000
}
