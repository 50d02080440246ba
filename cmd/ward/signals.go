package main

import (
	"context"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/wardpolicy/ward/internal/livepolicy"
)

// untilSignalled ends at the first SIGINT or SIGTERM. A second one kills.
func untilSignalled(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// catchHangups is never undone: SIGHUP must not kill a server that is starting, or
// one that is writing its last checkpoint.
func catchHangups() <-chan os.Signal {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	return hangups
}

// followPolicy keeps target in step with its folder. Once stop has returned, target
// is left alone.
func followPolicy(ctx context.Context, watcher *livepolicy.Watcher, target livepolicy.Target, hangups <-chan os.Signal) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { watcher.Run(ctx, target) })
	running.Go(func() {
		for {
			select {
			case <-hangups:
				watcher.Reload()
			case <-ctx.Done():
				return
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}
