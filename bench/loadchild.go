package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/bench/internal/engine"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// loadResult is in seconds and bytes.
type loadResult struct {
	Seconds, Peak, Kept float64
	// Reload has the process to itself. BusyReload runs beside a stream of decisions, of
	// which Longest is the longest; LongestIdle is the same for as long with no reload.
	Reload, BusyReload, Longest, LongestIdle float64
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // Pools take two.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// loadAlone is a child's whole job: it loads one folder, and prints a loadResult.
func loadAlone(name, dir string) (err error) {
	var loaded any
	ward := &reloader{dir: dir}
	before, began := liveHeap(), time.Now()
	switch name {
	case engine.Ward:
		loaded, err = ward, ward.load()
	case engine.OPA:
		loaded, err = engine.LoadRego(os.DirFS(dir))
	case engine.Cedar:
		loaded, err = engine.LoadCedar(os.DirFS(dir))
	}
	if err != nil {
		return err
	}
	result := loadResult{Seconds: time.Since(began).Seconds(), Peak: peakMemory(os.Getpid()), Kept: liveHeap() - before}
	runtime.KeepAlive(loaded)
	if name == engine.Ward {
		if err := ward.measure(&result); err != nil {
			return err
		}
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

// reloader swaps policies as a server does.
type reloader struct {
	dir    string
	files  *dsl.Folder
	policy atomic.Pointer[pdp.Policy]
}

// load reuses the files that have not changed since the last time.
func (r *reloader) load() (err error) {
	source := dsl.Dir(r.dir)
	source.Previous = r.files
	if r.files, err = dsl.LoadSite(source, benchinput.Site); err != nil {
		return err
	}
	policies, diagnostics := compiler.Compile(r.files)
	if policies == nil {
		return diagnostics.Errors()
	}
	r.policy.Store(pdp.New(policies[benchinput.Site]))
	return nil
}

// edit turns a permit into a deny, or back, and returns the seconds that it takes to put that in force.
func (r *reloader) edit(from, to string) (float64, error) {
	path, revision := filepath.Join(r.dir, "sites", benchinput.Site, "part000.hcl"), r.policy.Load().Revision()
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	if err := os.WriteFile(path, bytes.Replace(text, []byte(from+` "r000000"`), []byte(to+` "r000000"`), 1), 0o600); err != nil {
		return 0, err
	}
	began := time.Now()
	if err = r.load(); err == nil && r.policy.Load().Revision() == revision {
		err = errors.New("the reload missed the edit")
	}
	return time.Since(began).Seconds(), err
}

func (r *reloader) measure(result *loadResult) error {
	var requests []access.Request
	text, err := os.ReadFile(requestsBeside(r.dir))
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, &requests); err != nil {
		return err
	}
	if result.Reload, err = r.edit("permit", "deny"); err != nil {
		return err
	}
	result.Longest = r.longestDecision(requests, func() { result.BusyReload, err = r.edit("deny", "permit") })
	runtime.GC()
	result.LongestIdle = r.longestDecision(requests, func() { time.Sleep(time.Duration(result.BusyReload * float64(time.Second))) })
	return err
}

// longestDecision decides without rest while something else is done, and returns the longest
// time from one answer to the next. That includes any wait for a core or for the collector.
func (r *reloader) longestDecision(requests []access.Request, meanwhile func()) float64 {
	var done atomic.Bool
	go func() {
		meanwhile()
		done.Store(true)
	}()
	var longest, last time.Duration
	for i, began := 0, time.Now(); i == 0 || !done.Load(); i++ {
		r.policy.Load().Decide(requests[i%len(requests)])
		now := time.Since(began)
		longest, last = max(longest, now-last), now
	}
	return longest.Seconds()
}
