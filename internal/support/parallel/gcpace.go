package parallel

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
)

// headroom is the least by which the heap may grow between two collections.
const headroom = 64 << 20

// growth is the percentage by which a heap that is too large for headroom to matter may grow.
var growth atomic.Int64

// PaceCollector keeps a busy process with a small heap from collecting its garbage many times a
// second. A large heap may double, as by default. It does nothing if GOGC is set. GOMEMLIMIT holds either way.
func PaceCollector() { startPacing(100) }

// PaceCollectorForBatch lets a large heap grow further. Each collection reads the whole of a
// policy, so a command that streams requests through a large one would spend half its time on that.
func PaceCollectorForBatch() { startPacing(300) }

func startPacing(percent int64) {
	growth.Store(percent)
	paceOnce()
}

var paceOnce = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		pace(struct{}{})
	}
})

// pace runs again after each collection, which is what frees its marker.
func pace(struct{}) {
	scanned := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(scanned)
	var bytes uint64
	for _, sample := range scanned {
		bytes += sample.Value.Uint64()
	}
	debug.SetGCPercent(percentFor(bytes))
	runtime.AddCleanup(new(*byte), pace, struct{}{})
}

func percentFor(scanned uint64) int {
	// The runtime scales its own least heap by the percentage too.
	const leastHeap = 4 << 20
	return int(max(growth.Load(), int64(100*headroom/max(scanned, leastHeap))))
}
