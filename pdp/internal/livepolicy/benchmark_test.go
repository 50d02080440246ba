package livepolicy

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

const (
	ownFolder = "sites/" + benchinput.Site
	firstPart = ownFolder + "/part000.hcl"
)

// eachLargePolicy runs a benchmark on folders that each have the file firstPart.
func eachLargePolicy(b *testing.B, run func(*testing.B, tree)) {
	folder := func(b *testing.B, w *benchinput.Workload) tree {
		dir := b.TempDir()
		check(os.CopyFS(dir, w.Policy()))
		return tree(dir)
	}
	b.Run("10k rules", func(b *testing.B) { run(b, folder(b, benchinput.New(testkit.Size(10_000), 1))) })
	b.Run("100k rules", func(b *testing.B) { run(b, folder(b, benchinput.New(testkit.Size(100_000), 1))) })
	b.Run("one file", func(b *testing.B) {
		dir := folder(b, benchinput.New(testkit.Size(100_000), 1))
		var rules bytes.Buffer
		for _, path := range testkit.Must(filepath.Glob(dir.path(ownFolder + "/*"))) {
			_, inside, _ := bytes.Cut(testkit.Must(os.ReadFile(path)), []byte("\n"))
			rules.Write(bytes.TrimSuffix(inside, []byte("}\n")))
			check(os.Remove(path))
		}
		dir.write(firstPart, "policy_set \"all\" {\n"+rules.String()+"}\n")
		run(b, dir)
	})
	b.Run("100k users", func(b *testing.B) {
		dir := folder(b, benchinput.New(0, 1))
		for part := range testkit.Size(100) {
			var users strings.Builder
			for n := 1000 * part; n < 1000*(part+1); n++ {
				fmt.Fprintf(&users, "user \"u%d@birmingham\" {\n  roles = [\"clinician\", \"researcher\"]\n"+
					"  attributes = { teams = [\"t%d\", \"t%d\"], experience = %d, in_eea = true }\n}\n", n, n%997, n%101, n%30)
			}
			dir.write(fmt.Sprintf("%s/part%03d.hcl", ownFolder, part), users.String())
		}
		run(b, dir)
	})
}

// reportKept reports the heap that outlives a collection while some things are in use.
func reportKept(b *testing.B, inUse ...any) {
	var memory runtime.MemStats
	runtime.GC()
	runtime.GC() // The first only ages what is in a sync.Pool.
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.HeapAlloc)/1e6, "MB-kept")
	runtime.KeepAlive(inUse)
}

// BenchmarkLoad goes from files to an engine that can decide.
func BenchmarkLoad(b *testing.B) {
	eachLargePolicy(b, func(b *testing.B, dir tree) {
		var loader *Loader
		var policy *pdp.Policy
		for b.Loop() {
			loader = NewLoader(string(dir), "")
			policy = pdp.New(testkit.Must(loader.Load()))
		}
		reportKept(b, loader, policy)
	})
}

// BenchmarkReload does the same after an edit to one file.
func BenchmarkReload(b *testing.B) {
	eachLargePolicy(b, func(b *testing.B, dir tree) {
		loader := NewLoader(string(dir), "")
		policy := pdp.New(testkit.Must(loader.Load()))
		for edit := editor(dir); b.Loop(); {
			edit()
			policy = pdp.New(testkit.Must(loader.Load()))
		}
		reportKept(b, loader, policy)
	})
}

// BenchmarkInstall is BenchmarkReload with the revision's source and its record on disk.
func BenchmarkInstall(b *testing.B) {
	eachLargePolicy(b, func(b *testing.B, dir tree) {
		loader := NewLoader(string(dir), "")
		target := testkit.Must(site.Open(b.Context(), site.Config{
			Location: store.Location{Data: b.TempDir()}, Policy: pdp.New(testkit.Must(loader.Load())),
		}))
		defer target.Close()
		for edit := editor(dir); b.Loop(); {
			edit()
			check(target.Install(b.Context(), testkit.Must(loader.Load())))
		}
		reportKept(b, loader, target)
	})
}

// editor returns what puts one more rule at the top of firstPart.
func editor(dir tree) func() {
	edits := 0
	return func() {
		edits++
		dir.write(firstPart, deny(fmt.Sprint("edit", edits))+string(testkit.Must(os.ReadFile(dir.path(firstPart)))))
	}
}
