package agents

import (
	"context"
	"errors"
	"fmt"
	"path"
	"regexp"
	"strings"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// NoSuch refuses an access to something that does not exist, in the words used for
// something that no rule opens.
func NoSuch() error { return &pep.Refusal{Decision: access.Decision{Reason: access.ReasonNoRule}} }

// Missing refuses an access to something that does not exist, given the outcome of the decision on a
// stand-in for it. A fault that a real thing would have met too is passed on, and any other outcome is [NoSuch].
func Missing(outcome error) error {
	refusal, refused := errors.AsType[*pep.Refusal](outcome)
	if outcome == nil || refused && refusal.Decision.Reason != "" && refusal.Decision.Reason != access.ReasonInvalidRequest {
		return NoSuch()
	}
	return outcome
}

// Reason returns an error's text for a person to read, without Connect's code in front.
func Reason(err error) string {
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
		return whyRefused(refusal)
	}
	if failure, ok := errors.AsType[*connect.Error](err); ok {
		return failure.Message()
	}
	return err.Error()
}

// PlainReason is [Reason] for someone who does not know the policy. It gives a deny's message, and never its name.
func PlainReason(err error) string { return WithoutRules(Reason(err)) }

const noRule = "no rule lets you do this, or there is no such thing"

// namedRule matches how whyRefused names a deny, with the colon before its message if it has one.
var namedRule = regexp.MustCompile(`(the network's|this hospital's) rule "(?:[^"\\]|\\.)*" forbids it(: )?`)

// WithoutRules is [PlainReason] for a reason that has come as text, such as a result's failure.
func WithoutRules(reason string) string {
	match := namedRule.FindStringSubmatch(reason)
	switch {
	case match == nil:
		return strings.Replace(reason, noRule, "this is not open to you, or there is no such thing", 1)
	case match[2] == "":
		return strings.Replace(reason, match[0], match[1]+" rules forbid it", 1)
	}
	return strings.Replace(reason, match[0], "", 1)
}

// plainReasons words a handler's error for the caller, whom pep alone would tell
// only "access denied".
type plainReasons struct{ node *Node }

func (p plainReasons) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		response, err := next(ctx, request)
		return response, p.word(ctx, err)
	}
}

func (p plainReasons) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, stream connect.StreamingHandlerConn) error {
		return p.word(ctx, next(ctx, stream))
	}
}

func (plainReasons) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}

func (p plainReasons) word(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	site, log := p.node.Site, p.node.log()
	refusal, refused := errors.AsType[*pep.Refusal](err)
	failure, worded := errors.AsType[*connect.Error](err)
	switch {
	case errors.Is(err, pep.ErrUnavailable):
		log.Warn("no decision", "why", err)
		return connect.NewError(connect.CodeUnavailable, fmt.Errorf("%s cannot decide on access just now; try again later", site))
	case refused:
		if refusal.Cause != nil {
			log.Warn("refused", "why", err)
		}
		subject, _ := pep.SubjectFromContext(ctx)
		if subject.Organisation != site {
			// The rule would tell a stranger that a case exists, is a child's, or was withdrawn.
			return connect.NewError(connect.CodePermissionDenied, fmt.Errorf("%s does not allow this, or has no such thing", site))
		}
		return connect.NewError(connect.CodePermissionDenied, errors.New(whyRefused(refusal)))
	case worded:
		return connect.NewError(failure.Code(), errors.New(failure.Message()))
	case ctx.Err() != nil:
		return ctx.Err()
	}
	log.Error("a call failed", "why", err)
	return connect.NewError(connect.CodeInternal, fmt.Errorf("an agent at %s has failed; its log says why", site))
}

func whyRefused(refusal *pep.Refusal) string {
	decision := refusal.Decision
	rule := strings.ReplaceAll(path.Base(decision.Rule), "_", " ")
	var why string
	switch {
	case decision.Allowed:
		why = "it is allowed only on a condition that cannot be met here"
	case decision.Reason == access.ReasonMandatoryDeny, decision.Reason == access.ReasonGlobalDeny:
		why = fmt.Sprintf("the network's rule %q forbids it", rule)
	case decision.Reason == access.ReasonLocalDeny:
		why = fmt.Sprintf("this hospital's rule %q forbids it", rule)
	case decision.Reason == access.ReasonNoRule:
		why = noRule
	case decision.Error != "":
		why = decision.Error
	case refusal.Cause != nil:
		why = refusal.Cause.Error()
	default:
		why = refusal.Error()
	}
	if decision.Message != "" {
		why += ": " + decision.Message
	}
	// A case stays unnamed, so that a forbidden one reads like a missing one.
	if len(refusal.Denied) > 0 && refusal.Denied[0].Resource.Type != "case" {
		first := refusal.Denied[0]
		return fmt.Sprintf("you may not %s %s %s: %s", first.Operation, first.Resource.Type, first.Resource.ID, why)
	}
	return why
}
