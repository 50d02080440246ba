package gui

import (
	"errors"
	"net/http"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/pep"
)

// problem is an error in a clinician's words.
type problem struct {
	status      int
	Title, Text string
}

func (p *problem) Error() string { return p.Text }

var errGarbled = &problem{http.StatusBadRequest, "That did not arrive whole", "Nothing was done. Please try again."}

// mistake is something that the person can put right.
func mistake(why string) *problem {
	return &problem{http.StatusUnprocessableEntity, "Please check this", sentence(why)}
}

func isRefusal(err error) bool {
	return connect.CodeOf(err) == connect.CodePermissionDenied || errors.Is(err, pep.ErrDenied)
}

// explain words an error, or returns nil for nil. What only an admin can act on goes to the log instead.
func (s *server) explain(err error) *problem {
	if worded, is := errors.AsType[*problem](err); is || err == nil {
		return worded
	}
	code := connect.CodeOf(err)
	switch {
	case errors.Is(err, pep.ErrUnavailable), code == connect.CodeUnavailable, code == connect.CodeDeadlineExceeded:
		s.log.Warn("a service is not answering", "why", err)
		return &problem{http.StatusServiceUnavailable, "Not available just now", "A part of the system is not answering. Please try again in a moment."}
	case isRefusal(err):
		return &problem{http.StatusForbidden, "That is not allowed", sentence(agents.PlainReason(err))}
	case errors.Is(err, clinician.ErrNoClassifier):
		return mistake(agents.PlainReason(err))
	}
	switch code {
	case connect.CodeInvalidArgument, connect.CodeFailedPrecondition, connect.CodeAlreadyExists, connect.CodeNotFound, connect.CodeResourceExhausted, connect.CodeAborted:
		return mistake(agents.PlainReason(err))
	case connect.CodeCanceled: // The browser has gone, or the server is stopping.
	default:
		s.log.Error("a request failed", "why", err)
	}
	return &problem{http.StatusInternalServerError, "Something went wrong", "Please try again. If it goes on, tell whoever looks after this system."}
}
