package pep

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/spec/access"
)

// Every [Refusal] matches exactly one of these with [errors.Is]. Their texts are
// all that a remote caller is told.
var (
	// ErrDenied means that the policy denies the access, that one of its
	// obligations was not met, or that there was no valid request to ask about.
	ErrDenied = errors.New("access denied")
	// ErrUnavailable means that no decision could be had.
	ErrUnavailable = errors.New("authorisation is unavailable")
)

// ErrOverLimit is matched by a [Refusal] of a call that is too large to be decided, such as a
// batch of more than [access.MaxBatchRequests]. The policy has denied nothing, so the refusal
// is an [ErrUnavailable]. Asking again will not help, but asking in smaller parts will.
var ErrOverLimit = errors.New("the call is over a limit")

// Refusal says why an access did not go ahead. Its text is for the service's own
// log. A Connect handler may return it, wrapped or not: the caller then gets
// permission_denied or unavailable, and no detail. For HTTP use [WriteError].
type Refusal struct {
	// Decision is the PDP's answer, or the zero value if there was none. It is an
	// allowed one if the refusal is for an obligation that was not met.
	Decision access.Decision
	// Cause is what went wrong. It is nil if the policy simply denied.
	Cause error
	// Denied holds those of a function role's accesses that are not allowed.
	// Decision is then the first one's.
	Denied []access.RoleAccess

	unavailable, overLimit bool
}

func denied(cause error) *Refusal { return &Refusal{Cause: cause} }

func unavailable(cause error) *Refusal { return &Refusal{Cause: cause, unavailable: true} }

// unfit refuses a call that cannot be put to a policy.
func unfit(cause error) *Refusal {
	overLimit := wire.IsOverLimit(cause)
	return &Refusal{Cause: cause, unavailable: overLimit, overLimit: overLimit}
}

// asRefusal keeps the kind of a refusal within err, and otherwise makes one.
func asRefusal(err error, otherwise func(error) *Refusal) *Refusal {
	switch refusal, ok := errors.AsType[*Refusal](err); {
	case ok:
		return refusal
	case errors.Is(err, ErrDenied):
		return denied(err)
	case errors.Is(err, ErrUnavailable):
		return unavailable(err)
	}
	return otherwise(err)
}

func (r *Refusal) kind() error {
	if r.unavailable {
		return ErrUnavailable
	}
	return ErrDenied
}

// Error gives the cause, or the policy's reason, rule and message.
func (r *Refusal) Error() string {
	switch {
	case r.Cause != nil:
		return fmt.Sprintf("%v: %v", r.kind(), r.Cause)
	case len(r.Denied) > 0:
		return fmt.Sprintf("%v: %s", r.kind(), describeDenied(r.Denied))
	}
	return fmt.Sprintf("%v: %s", r.kind(), describeDenial(r.Decision))
}

func describeDenial(decision access.Decision) string {
	switch {
	case decision.Error != "":
		return fmt.Sprintf("%s: %q", decision.Reason, decision.Error)
	case decision.Message != "":
		return fmt.Sprintf("%s by rule %q: %q", decision.Reason, decision.Rule, decision.Message)
	case decision.Rule != "":
		return fmt.Sprintf("%s by rule %q", decision.Reason, decision.Rule)
	}
	return string(decision.Reason)
}

// Is matches [ErrDenied] or [ErrUnavailable], never both, and for any other
// target looks in the cause.
func (r *Refusal) Is(target error) bool {
	if target == ErrDenied || target == ErrUnavailable {
		return target == r.kind()
	}
	if target == ErrOverLimit && r.overLimit {
		return true
	}
	// A stream that is refused must not seem to have reached its end.
	return target != io.EOF && errors.Is(r.Cause, target)
}

// As gives Connect an error that is fit to send, in place of any in the cause.
// For any other target it looks in the cause.
func (r *Refusal) As(target any) bool {
	public, ok := target.(**connect.Error)
	if !ok {
		return errors.As(r.Cause, target)
	}
	*public = r.public()
	return true
}

func (r *Refusal) public() *connect.Error {
	if r.unavailable {
		return connect.NewError(connect.CodeUnavailable, ErrUnavailable)
	}
	return connect.NewError(connect.CodePermissionDenied, ErrDenied)
}

// WriteError answers an HTTP request that failed, and gives no detail away: 403
// for [ErrDenied], 503 for [ErrUnavailable], and 500 for any other error.
func WriteError(w http.ResponseWriter, err error) {
	w.Header().Set("Cache-Control", "no-store")
	switch {
	case errors.Is(err, ErrDenied):
		http.Error(w, ErrDenied.Error(), http.StatusForbidden)
	case errors.Is(err, ErrUnavailable):
		http.Error(w, ErrUnavailable.Error(), http.StatusServiceUnavailable)
	default:
		writeStatus(w, http.StatusInternalServerError)
	}
}

func writeStatus(w http.ResponseWriter, status int) { http.Error(w, http.StatusText(status), status) }
