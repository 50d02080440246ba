package parallel

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
)

func same(n int) (int, error) { return n, nil }

// counter is a use that wants 0, 1, 2 and so on.
func counter(t *testing.T, used *int) func(int) error {
	return func(n int) error {
		if n != *used {
			t.Fatalf("result %d came in place %d", n, *used)
		}
		*used++
		return nil
	}
}

func TestResultsKeepTheirOrderWhenLaterWorkEndsFirst(t *testing.T) {
	used, overtaken := 0, make(chan struct{})
	m := NewMap(func(n int) (int, error) {
		switch n {
		case 0:
			<-overtaken
		case 3*batchItems - 1:
			close(overtaken)
		}
		return n, nil
	}, counter(t, &used))
	for n := range 10_001 {
		if err := m.Add(n, 1); err != nil {
			t.Fatal(err)
		}
	}
	if err := m.Flush(); err != nil || used != 10_001 {
		t.Errorf("%d results, then %v", used, err)
	}
}

func TestFlushCatchesUpAndTheMapGoesOn(t *testing.T) {
	used := 0
	m := NewMap(same, counter(t, &used))
	for n := range 3 {
		if m.Add(n, 1) != nil || m.Flush() != nil || used != n+1 {
			t.Fatalf("%d results of %d items", used, n+1)
		}
	}
}

func TestOnlyABoundedPartOfTheStreamIsHeld(t *testing.T) {
	for bytes, perBatch := range map[int]int{0: batchItems, batchBytes: 1} {
		used := 0
		m := NewMap(same, counter(t, &used))
		for n := range 100 * perBatch * runtime.GOMAXPROCS(0) {
			if m.Add(n, bytes) != nil || n-used > (cap(m.started)+1)*perBatch {
				t.Fatalf("%d items of %d bytes are held", n-used, bytes)
			}
		}
		m.Flush()
	}
}

func TestTheFirstErrorInTheStreamEndsIt(t *testing.T) {
	for _, first := range []int{0, 1, batchItems - 1, batchItems, 5000} {
		for _, inWork := range []bool{true, false} {
			var running atomic.Int32
			used := 0
			m := NewMap(func(n int) (int, error) {
				running.Add(1)
				defer running.Add(-1)
				if n > first || n == first && inWork {
					return 0, fmt.Errorf("item %d", n)
				}
				return n, nil
			}, func(n int) error {
				if n == first {
					return fmt.Errorf("item %d", n)
				}
				return counter(t, &used)(n)
			})
			for n := 0; m.Add(n, 1) == nil; n++ {
			}
			if err := m.Flush(); fmt.Sprint(err) != fmt.Sprint("item ", first) || used != first || running.Load() != 0 {
				t.Errorf("failing at %d: %d results, then %v, with %d running", first, used, err, running.Load())
			}
		}
	}
}
