package parallel

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// headroom is the least by which the heap may grow between two collections. A heap
// that is larger than this may double, as by default.
const headroom = 64 << 20

// PaceCollector keeps a busy process with a small heap from collecting its garbage many
// times a second. It does nothing if GOGC is set. GOMEMLIMIT holds either way.
var PaceCollector = sync.OnceFunc(func() {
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
	return int(max(100, 100*headroom/max(scanned, leastHeap)))
}
