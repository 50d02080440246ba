package main

import (
	"io"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/internal/support/logqueue"
)

// startLog is for a command that runs until it is stopped. From then on, standard error can
// neither block the process nor kill it, whether it is written through the logger or directly.
func startLog(cmd *cobra.Command, format func(io.Writer) slog.Handler) *slog.Logger {
	// Once SIGPIPE is caught, a write to a pipe whose reader has gone only fails.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	stderr := cmd.ErrOrStderr()
	queued := logqueue.Writer{Queue: logqueue.New(format(stderr)), To: stderr}
	cmd.Root().SetErr(queued)
	log.SetOutput(queued)
	return queued.Logger()
}

func plainLog(to io.Writer) slog.Handler { return slog.NewTextHandler(to, nil) }

// flushLog gives the last lines their chance before the process ends.
func flushLog(root *cobra.Command) {
	if queued, ok := root.ErrOrStderr().(logqueue.Writer); ok {
		queued.Flush()
	}
}
