package site

import (
	"errors"
	"fmt"
)

// The error of a refused act matches one of these, and its text may be shown to the caller.
var (
	ErrInvalid         = errors.New("invalid")
	ErrForbidden       = errors.New("forbidden")
	ErrUnauthenticated = errors.New("unauthenticated")
	ErrNotFound        = errors.New("not found")
	ErrTooOften        = errors.New("too often")
	// ErrUnfinished is ErrUnavailable, for an act of which the caller must be told how far it got.
	ErrUnfinished = fmt.Errorf("%w", ErrUnavailable)
)

type refusal struct {
	kind    error
	message string
}

func (r refusal) Error() string { return r.message }
func (r refusal) Unwrap() error { return r.kind }

// Refusef returns an error of one of those kinds.
func Refusef(kind error, format string, args ...any) error {
	return refusal{kind, fmt.Sprintf(format, args...)}
}

// unfinished words a failure of the storage, and leaves any other error as it is.
func unfinished(err error, message string) error {
	if errors.Is(err, ErrUnavailable) {
		return refusal{ErrUnfinished, message}
	}
	return err
}
