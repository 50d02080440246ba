package spans

import "testing"

func TestACallThatIsNotTracedAllocatesNothing(t *testing.T) {
	if NewTracer(nil) != nil {
		t.Error("tracing is on without a provider")
	}
	ctx := t.Context()
	allocations := testing.AllocsPerRun(100, func() {
		call := From(ctx)
		call.Deciding("revision").End(false)
		call.Logging(1000).End(true)
		call.End(200)
		if call.TraceID() != "" {
			t.Error("it has a trace")
		}
	})
	if allocations > 0 {
		t.Errorf("got %v allocations", allocations)
	}
}
