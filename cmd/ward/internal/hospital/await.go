package hospital

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Await asks until something has happened, for two minutes at most.
func Await(ctx context.Context, what string, happened func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	if err := poll(ctx, happened); err != nil {
		return fmt.Errorf("gave up waiting for %s: %w", what, err)
	}
	return nil
}

// poll asks until something has happened or ctx ends. Its error includes that of the last try.
func poll(ctx context.Context, happened func() (bool, error)) error {
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		done, err := happened()
		if done {
			return nil
		}
		select {
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		case <-time.After(pause):
		}
	}
}
