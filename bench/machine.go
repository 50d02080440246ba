package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

func (b *bench) printMachine(took time.Duration) error {
	sync, err := b.timeSync()
	if err != nil {
		return err
	}
	versions, err := goTool("", "list", "-m", "-f", "{{.Path}} {{.Version}}",
		"github.com/open-policy-agent/opa", "github.com/cedar-policy/cedar-go", "github.com/casbin/casbin/v2")
	if err != nil {
		return err
	}
	b.paragraph("## The machine")
	b.table([][]string{
		{"what", "value"},
		{"processor", fmt.Sprintf("%s, %d cores", cmp.Or(procField("/proc/cpuinfo", "model name"), runtime.GOARCH), runtime.GOMAXPROCS(0))},
		{"memory, MB", megabytes(procBytes("/proc/meminfo", "MemTotal"))},
		{"appending 4 kB and syncing it, ms", figure(sync.median())},
		{"Go", fmt.Sprintf("%s %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH)},
		{"rivals", strings.ReplaceAll(strings.ReplaceAll(versions, "github.com/", ""), "\n", ", ")},
		{"this run", fmt.Sprintf("seed %d, %s", b.seed, took.Round(time.Second))},
	})
	return nil
}

// timeSync shows how slow the disk is, and gives away a folder that is only memory.
func (b *bench) timeSync() (times samples, err error) {
	file, err := os.Create(filepath.Join(b.dir, "sync"))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	for range 21 {
		began := time.Now()
		if _, err := file.Write(make([]byte, 4096)); err != nil {
			return nil, err
		}
		if err := file.Sync(); err != nil {
			return nil, err
		}
		times = append(times, milliseconds(time.Since(began)))
	}
	return times, nil
}

// procField returns a value from one of Linux's "name: value" files, or "".
func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func procBytes(path, name string) float64 {
	kilobytes, _ := strconv.ParseFloat(strings.TrimSuffix(procField(path, name), " kB"), 64)
	return kilobytes * 1024
}

// peakMemory returns the most that a running process has had resident, or 0.
// The figure from wait would not do: a child inherits its parent's.
func peakMemory(pid int) float64 { return procBytes(fmt.Sprintf("/proc/%d/status", pid), "VmHWM") }
