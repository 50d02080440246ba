package pep

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/wire"
)

const (
	firstBackoff   = 50 * time.Millisecond
	longestBackoff = time.Second
	// longestSilence is how long a replica has before the next one is asked too.
	longestSilence = time.Second
)

// question asks one replica and checks its reply. It may run on several at once.
// A *Refusal that it returns ends the call as it is.
type question[T any] func(context.Context, *replica) (T, error)

// call gets an answer from whichever replica gives one first. It is for questions
// that do no harm if they are asked twice. Its error is a *Refusal.
func call[T any](ctx context.Context, c *Client, ask question[T]) (T, error) {
	ctx, cancel := context.WithTimeout(withoutValues{ctx}, c.settings.timeout)
	order := c.replicas.order(time.Now(), true)
	attempts := make([]attempt[T], len(order))
	ended := make(chan *attempt[T], len(order))
	var running sync.WaitGroup
	// No attempt outlives the call, as each reads the caller's request.
	defer running.Wait()
	defer cancel()

	// A slow replica is not given up: it may yet be the first to answer.
	waiting := 0
	for i, r := range order {
		current := &attempts[i]
		current.replica, current.failedOnce = r, make(chan struct{})
		waiting++
		if len(order) == 1 {
			current.run(ctx, c, ask)
			ended <- current
			break
		}
		running.Go(func() {
			current.run(ctx, c, ask)
			ended <- current
		})
		for silence, next := time.After(timeShare(ctx, len(order)-i)), i == len(order)-1; !next; {
			select {
			case done := <-ended:
				waiting--
				if done.settled() {
					return done.reply, done.err
				}
			case <-current.failedOnce:
				next = true
			case <-silence:
				c.replicas.failed(r, time.Now())
				next = true
			}
		}
	}
	for range waiting {
		if done := <-ended; done.settled() {
			return done.reply, done.err
		}
	}
	var none T
	return none, allFailed(attempts)
}

// timeShare returns how long one of the remaining replicas may be silent: an equal part of the time left.
func timeShare(ctx context.Context, replicas int) time.Duration {
	deadline, _ := ctx.Deadline()
	return min(time.Until(deadline)/time.Duration(replicas), longestSilence)
}

// callOnce is like call, for an act that must not be done twice. It turns to the next
// replica only if it could not connect, and so has sent nothing.
func callOnce[T any](ctx context.Context, c *Client, ask question[T]) (T, error) {
	ctx, cancel := context.WithTimeout(withoutValues{ctx}, c.settings.timeout)
	defer cancel()
	var attempts []attempt[T]
	for _, r := range c.replicas.order(time.Now(), false) {
		current := attempt[T]{replica: r}
		current.once(ctx, c, ask)
		if current.settled() {
			return current.reply, current.err
		}
		attempts = append(attempts, current)
		if failure, ok := errors.AsType[*net.OpError](current.err); !ok || failure.Op != "dial" {
			break
		}
	}
	var none T
	return none, allFailed(attempts)
}

// attempt is one call's dealings with one replica.
type attempt[T any] struct {
	replica *replica
	// failedOnce is closed at the first failure.
	failedOnce chan struct{}

	reply T
	err   error
}

// settled reports whether the replica has answered or refused, so that no other need be asked.
func (a *attempt[T]) settled() bool {
	_, refused := errors.AsType[*Refusal](a.err)
	return a.err == nil || refused
}

func (a *attempt[T]) once(ctx context.Context, c *Client, ask question[T]) {
	a.reply, a.err = ask(ctx, a.replica)
	if !a.settled() && blamesTheCall(a.err) {
		a.err = unfit(a.err)
	}
	if a.settled() {
		c.replicas.answered(a.replica)
	} else if !errors.Is(ctx.Err(), context.Canceled) {
		c.replicas.failed(a.replica, time.Now())
	}
}

// blamesTheCall holds for a server's answer that the call is malformed or too large, which every replica would give.
func blamesTheCall(err error) bool {
	code := connect.CodeOf(err)
	return connect.IsWireError(err) && (code == connect.CodeInvalidArgument || code == connect.CodeResourceExhausted && wire.IsOverLimit(err))
}

// run asks again while the replica is unavailable.
func (a *attempt[T]) run(ctx context.Context, c *Client, ask question[T]) {
	a.once(ctx, c, ask)
	if a.settled() {
		return
	}
	close(a.failedOnce)
	backoff := firstBackoff
	for range c.settings.retries {
		if a.settled() || connect.CodeOf(a.err) != connect.CodeUnavailable {
			return
		}
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-ctx.Done():
			a.err = fmt.Errorf("%w, after %w", ctx.Err(), a.err)
			return
		}
		backoff = min(2*backoff, longestBackoff)
		a.once(ctx, c, ask)
	}
}

func allFailed[T any](attempts []attempt[T]) *Refusal {
	if len(attempts) == 1 {
		return unavailable(attempts[0].err)
	}
	cause := errors.New("no replica answered")
	for _, a := range attempts {
		cause = fmt.Errorf("%w; %s: %w", cause, a.replica.url, a.err)
	}
	return unavailable(cause)
}
