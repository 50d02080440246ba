package pep

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"connectrpc.com/connect"
)

func TestAFailedReplicaRestsAndIsTriedByOneCall(t *testing.T) {
	a, b := &replica{url: "a"}, &replica{url: "b"}
	set, now := &replicas{all: []*replica{a, b}}, time.Now()
	want := func(trial bool, first *replica) {
		t.Helper()
		if order := set.order(now, trial); len(order) != 2 || order[0] != first || order[1] == first {
			t.Fatalf("%s is first of %d, want %s", order[0].url, len(order), first.url)
		}
	}
	want(true, a)
	for _, rest := range []time.Duration{firstRest, time.Second, 2 * time.Second, 4 * time.Second, longestRest, longestRest} {
		set.failed(a, now)
		set.failed(a, now) // Calls that fail together count as one.
		now = now.Add(rest - 1)
		want(true, b)
		now = now.Add(1)
		want(false, b)
		want(true, a)
		want(true, b)
	}
	set.answered(a)
	want(true, a)
	want(true, a)

	set.failed(b, now)
	set.failed(a, now.Add(1))
	want(true, b)
}

func TestAnActIsNeverSentTwice(t *testing.T) {
	for _, test := range []struct {
		first error
		asked int
	}{
		{connect.NewError(connect.CodeUnavailable, &net.OpError{Op: "dial", Err: errors.New("refused")}), 2},
		{connect.NewError(connect.CodeUnavailable, &net.OpError{Op: "read", Err: errors.New("reset")}), 1},
		{connect.NewWireError(connect.CodeUnavailable, nil), 1},
		{denied(errors.New("no such grant")), 1},
	} {
		client := &Client{settings: clientSettings{timeout: time.Minute, retries: 2}, replicas: replicas{all: []*replica{{}, {}}}}
		asked := 0
		_, err := callOnce(t.Context(), client, func(context.Context, *replica) (int, error) {
			if asked++; asked == 1 {
				return 0, test.first
			}
			return 1, nil
		})
		if asked != test.asked || (err == nil) != (asked == 2) {
			t.Errorf("after %v: asked %d times, and got %v", test.first, asked, err)
		}
	}
}
