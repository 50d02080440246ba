package console

import (
	"context"
	"errors"
)

const mostWaiting = 32

var errBusy = errors.New("the console is busy; try again in a moment")

// lane bounds the calls that run, and those that wait.
type lane struct{ running, admitted chan struct{} }

func newLane(width int) *lane {
	return &lane{make(chan struct{}, width), make(chan struct{}, width+mostWaiting)}
}

func (l *lane) enter(ctx context.Context) (leave func(), err error) {
	select {
	case l.admitted <- struct{}{}:
	default:
		return nil, errBusy
	}
	select {
	case l.running <- struct{}{}:
		return func() { <-l.running; <-l.admitted }, nil
	case <-ctx.Done():
		<-l.admitted
		return nil, ctx.Err()
	}
}
