package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// untilSignalled ends at the first SIGINT or SIGTERM. A second one kills.
func untilSignalled(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// catchHangups delivers each SIGHUP until the process ends, so that one cannot kill a
// server that is starting or writing its last checkpoint.
func catchHangups() <-chan os.Signal {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	return hangups
}
