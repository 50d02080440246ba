package audit

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// disk is a backend that a test can stall or break.
type disk struct {
	mu     sync.Mutex
	stall  chan struct{}
	err    error
	head   Head
	writes [][]string
	signed []uint64
}

func (d *disk) Append(_ context.Context, bodies []Body) (Head, error) {
	d.mu.Lock()
	stall := d.stall
	d.mu.Unlock()
	if stall != nil {
		<-stall
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.err != nil {
		return Head{}, d.err
	}
	var kinds []string
	for _, body := range bodies {
		var line []byte
		line, d.head = d.head.Extend(nil, body)
		record, _ := Parse(line)
		kinds = append(kinds, string(record.Kind))
	}
	d.writes = append(d.writes, kinds)
	return d.head, nil
}

func (d *disk) Checkpoint(_ context.Context, head Head) error {
	d.set(func() { d.signed = append(d.signed, head.Seq) })
	return nil
}

func (d *disk) set(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

// onFakeTime runs a test with a clock that moves only when everything waits.
func onFakeTime(t *testing.T, test func(t *testing.T, d *disk, log *Log, add func(kind Kind) error)) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{}
		log := Start(d, slog.New(slog.DiscardHandler), DefaultPatience)
		defer log.Close()
		test(t, d, log, func(kind Kind) error { return log.Append(t.Context(), &Record{Kind: kind}) })
	})
}

func TestRecordsThatArriveDuringAWriteShareTheNextAndWaitForIt(t *testing.T) {
	onFakeTime(t, func(t *testing.T, d *disk, _ *Log, add func(Kind) error) {
		stall, answers := make(chan struct{}), make(chan error, 4)
		d.set(func() { d.stall = stall })
		for _, kind := range []Kind{"a", "b", "c", "d"} {
			go func() { answers <- add(kind) }()
			synctest.Wait()
		}
		if len(answers) > 0 {
			t.Error("a record was acknowledged before it was written")
		}
		close(stall)
		if err := errors.Join(<-answers, <-answers, <-answers, <-answers); err != nil || fmt.Sprint(d.writes) != "[[a] [b c d]]" {
			t.Errorf("writes = %v, %v", d.writes, err)
		}
	})
}

func TestAStalledDiskFailsPromptlyAndServiceResumes(t *testing.T) {
	onFakeTime(t, func(t *testing.T, d *disk, log *Log, add func(Kind) error) {
		stall := make(chan struct{})
		d.set(func() { d.stall = stall })
		go add("under way")
		synctest.Wait()
		start := time.Now()
		if err := add("gave up"); err != errStalled || time.Since(start) != DefaultPatience {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
		time.Sleep(time.Millisecond)
		start = time.Now()
		if err := add("refused"); err != errStalled || time.Since(start) != 0 || log.Health().Err == nil {
			t.Errorf("after %v: %v, with health %+v", time.Since(start), err, log.Health())
		}
		close(stall)
		synctest.Wait()
		if err := add("later"); err != nil || fmt.Sprint(d.writes) != "[[under way] [later]]" {
			t.Errorf("writes = %v, %v", d.writes, err)
		}
	})
}

func TestAFailingLogRecoversWithoutTrafficAndSaysSo(t *testing.T) {
	onFakeTime(t, func(t *testing.T, d *disk, log *Log, add func(Kind) error) {
		full := errors.New("full")
		d.set(func() { d.err = full })
		if err := add("lost"); err != full {
			t.Errorf("err = %v", err)
		}
		if time.Sleep(time.Minute); log.Health().Err != full {
			t.Errorf("health = %+v", log.Health())
		}
		d.set(func() { d.err = nil })
		time.Sleep(time.Second)
		if synctest.Wait(); log.Health().Err != nil || fmt.Sprint(d.writes) != "[[log_resumed]]" {
			t.Errorf("writes = %v, health = %+v", d.writes, log.Health())
		}
	})
}

func TestACheckpointFollowsEachSecondOfActivityAndTheClose(t *testing.T) {
	onFakeTime(t, func(t *testing.T, d *disk, log *Log, add func(Kind) error) {
		err := errors.Join(add("a"), add("b"))
		time.Sleep(time.Second)
		if health := log.Health(); health.Checkpointed != 2 {
			t.Errorf("health = %+v", health)
		}
		time.Sleep(time.Minute)
		if err = errors.Join(err, add("c"), log.Close()); err != nil || !slices.Equal(d.signed, []uint64{2, 3}) {
			t.Errorf("signed %v, %v", d.signed, err)
		}
		if err := add("d"); err != errClosed {
			t.Errorf("err = %v", err)
		}
	})
}
