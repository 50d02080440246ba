package pep_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func TestRelease(t *testing.T) {
	for id, test := range map[string]struct {
		want, refusal string
		ran           []string
	}{
		"open":            {want: secret},
		"private":         {want: "patient", ran: []string{"anonymise"}},
		"watched":         {want: secret, ran: []string{"review of ada"}},
		"private-watched": {want: "patient", ran: []string{"review of ada", "anonymise"}},
		"private-odd":     {refusal: `obligation "shred" of rule "global/records/shred" is not met: it has no handler`},
		"sealed":          {refusal: `global_deny by rule "global/records/sealed"`},
		"":                {refusal: "resource.id"},
	} {
		var ran []string
		guard := pep.New(policy(),
			pep.WithObligation("anonymise", func(ctx context.Context, o pep.Obligation, text string) (string, error) {
				ran = append(ran, o.Action)
				return anonymiseText(ctx, o, text)
			}),
			pep.WithEffect("review", func(_ context.Context, o pep.Obligation) error {
				ran = append(ran, "review of "+o.Request.Subject.ID)
				return nil
			}))
		got, err := pep.Release(t.Context(), guard, read(id), secret)
		if test.refusal != "" {
			wantRefusal(t, err, pep.ErrDenied, test.refusal)
		}
		if got != test.want || (err == nil) != (test.refusal == "") || !slices.Equal(ran, test.ran) {
			t.Errorf("%q: got %q, %v after %v", id, got, err, ran)
		}
	}
}

func TestSubjectFromTheContext(t *testing.T) {
	guard, anonymous, stranger := pep.New(policy()), read("open"), read("open")
	anonymous.Subject, stranger.Subject = access.Subject{}, access.Subject{ID: "eve"}
	ctx := pep.ContextWithSubject(t.Context(), clinician)
	if err := guard.Enforce(ctx, anonymous); err != nil {
		t.Error(err)
	}
	wantRefusal(t, guard.Enforce(t.Context(), anonymous), pep.ErrDenied, "subject.id")
	wantRefusal(t, guard.Enforce(ctx, stranger), pep.ErrDenied, "no_rule")
}

func TestUnmetObligationsReleaseNothing(t *testing.T) {
	anonymise := func(handler func(any) (any, error)) pep.Option {
		return pep.WithObligation("anonymise", func(_ context.Context, _ pep.Obligation, value any) (any, error) { return handler(value) })
	}
	review := func(handler func() error) pep.Option {
		return pep.WithEffect("review", func(context.Context, pep.Obligation) error { return handler() })
	}
	keep, pass := anonymise(func(v any) (any, error) { return v, nil }), review(func() error { return nil })
	for words, options := range map[string][]pep.Option{
		"no handler for *string":      {pass, pep.WithObligation("anonymise", anonymiseText)},
		"EOF":                         {pass, anonymise(func(v any) (any, error) { return v, io.EOF })},
		"panicked: transform":         {pass, anonymise(func(any) (any, error) { panic("transform") })},
		"turned a *string into a int": {pass, anonymise(func(any) (any, error) { return 1, nil })},
		"returned nil":                {pass, anonymise(func(any) (any, error) { return (*string)(nil), nil })},
		"panicked: effect":            {keep, review(func() error { panic("effect") })},
		"is unavailable":              {keep, review(func() error { return pep.ErrUnavailable })},
	} {
		got, err := pep.Release(t.Context(), pep.New(policy(), options...), read("private-watched"), new(secret))
		wantRefusal(t, err, pep.ErrDenied, words)
		if got != nil || errors.Is(err, io.EOF) {
			t.Errorf("%s: released %v with %v", words, got, err)
		}
	}
	wantRefusal(t, pep.New(policy(), keep).Enforce(t.Context(), read("private")), pep.ErrDenied, "no value to transform")
}

func TestTheHandlerForTheTypeIsChosen(t *testing.T) {
	guard := pep.New(policy(),
		pep.WithObligation("anonymise", func(context.Context, pep.Obligation, any) (any, error) { return 0, nil }),
		pep.WithObligation("anonymise", anonymiseText))
	text, number := testkit.Must(pep.Release(t.Context(), guard, read("private"), secret)), testkit.Must(pep.Release(t.Context(), guard, read("private"), 7))
	if text != "patient" || number != 0 {
		t.Errorf("got %q and %d", text, number)
	}
}

type fixedDecider struct {
	decision access.Decision
	err      error
}

func (f fixedDecider) Check(context.Context, access.Request) (access.Decision, error) {
	return f.decision, f.err
}

func TestNoDecisionIsUnavailable(t *testing.T) {
	for words, decider := range map[string]pep.Decider{
		"dial":         stoppedPDP(t),
		"half way":     fixedDecider{access.Decision{Allowed: true, Reason: access.ReasonGlobalPermit}, errors.New("half way")},
		`is "no_rule"`: fixedDecider{access.Decision{Allowed: true, Reason: access.ReasonNoRule}, nil},
	} {
		got, err := pep.Release(t.Context(), pep.New(decider), read("open"), secret)
		wantRefusal(t, err, pep.ErrUnavailable, words)
		if got != "" {
			t.Errorf("released %q", got)
		}
	}
}

func TestARefusalShowsConnectNoDetail(t *testing.T) {
	inner := connect.NewError(connect.CodeNotFound, errors.New(secret))
	failing := pep.WithEffect("review", func(context.Context, pep.Obligation) error { return inner })
	err := fmt.Errorf("wrapped: %w", pep.New(policy(), failing).Enforce(t.Context(), read("watched")))
	if public, _ := errors.AsType[*connect.Error](err); public.Error() != "permission_denied: access denied" || !errors.Is(err, inner) {
		t.Errorf("%v is sent as %v", err, public)
	}
}

func TestMisuseIsCaughtAtTheStart(t *testing.T) {
	transform := pep.WithObligation("a", anonymiseText)
	effect := pep.WithEffect("a", func(context.Context, pep.Obligation) error { return nil })
	for name, misuse := range map[string]func(){
		"no decider":       func() { pep.New(nil) },
		"no handler":       func() { pep.New(policy(), pep.WithEffect("a", nil)) },
		"two transforms":   func() { pep.New(policy(), transform, transform) },
		"effect first":     func() { pep.New(policy(), effect, transform) },
		"transform first":  func() { pep.New(policy(), transform, effect) },
		"route for an RPC": func() { pep.New(policy()).Interceptor(pep.Mappings{"/a": pep.AskHTTP(nil)}) },
		"RPC for a route":  func() { pep.New(policy()).Middleware(pep.Mappings{"/a": pep.AskRPC[string](nil)}) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("it did not panic")
				}
			}()
			misuse()
		})
	}
}
