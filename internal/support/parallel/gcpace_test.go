package parallel

import (
	"runtime"
	"runtime/metrics"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestThePaceFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	PaceCollector()
	await := func(percent uint64) {
		wardtest.Eventually(t, "the pace to change", func() bool {
			runtime.GC()
			setting := []metrics.Sample{{Name: "/gc/gogc:percent"}}
			metrics.Read(setting)
			return setting[0].Value.Uint64() == percent
		})
	}
	await(1600)
	large := make([]byte, headroom)
	await(100)
	PaceCollectorForBatch()
	await(300)
	runtime.KeepAlive(large)
	await(1600)
}
