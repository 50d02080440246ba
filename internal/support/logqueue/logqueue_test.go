package logqueue

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
)

func TestAStuckLogHoldsNothingUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		log, queue := Protect(slog.New(slog.NewTextHandler(writer, nil)))
		log.Info("first")
		synctest.Wait()
		for i := range mostWaiting + 7 {
			log.With("i", i).Info("later")
		}
		queue.Flush()
		if _, same := Protect(log.WithGroup("g")); same != queue || queue.Lost() != 7 {
			t.Errorf("lost %d lines, want 7 in one queue", queue.Lost())
		}

		var read bytes.Buffer
		go io.Copy(&read, reader)
		synctest.Wait()
		got := read.String()
		if strings.Count(got, "msg=later") != mostWaiting || strings.Count(got, "lines=7\n") != 1 || !strings.HasSuffix(got, fmt.Sprintf("i=%d\n", mostWaiting-1)) {
			t.Errorf("the log starts %.300q", got)
		}

		reader.Close()
		log.Info("to nobody")
		fmt.Fprintln(Writer{queue, writer}, "nor this")
		queue.Flush()
		if queue.Lost() != 9 {
			t.Errorf("lost %d lines, want 9", queue.Lost())
		}
	})
}

type panicking struct{ slog.Handler }

func (panicking) Handle(context.Context, slog.Record) error { panic("broken") }

func TestAHandlerThatPanicsOnlyLosesItsLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queue := New(panicking{slog.NewTextHandler(io.Discard, nil)})
		queue.Logger().Info("x")
		queue.Flush()
		if queue.Lost() != 1 {
			t.Errorf("lost %d lines", queue.Lost())
		}
	})
}
