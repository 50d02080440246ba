package wire

import (
	"errors"
	"testing"

	"connectrpc.com/connect"
)

func TestWhatCountsAsOverALimit(t *testing.T) {
	for err, want := range map[error]bool{
		inRequest(3, ErrRequestSize): true,
		RefuseOverLimit(connect.CodeResourceExhausted, errors.New("too large")):       true,
		connect.NewError(connect.CodeInvalidArgument, errors.New(errNesting.Error())): true,
		connect.NewError(connect.CodeResourceExhausted, errors.New("too often")):      false,
		errors.New(`the key "over the limit of " is not UTF-8`):                       false,
	} {
		if IsOverLimit(err) != want {
			t.Errorf("%v: want %t", err, want)
		}
	}
}
