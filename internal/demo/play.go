package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/mtls"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// expected is an outcome as the story has it.
type expected struct {
	reason   access.Reason
	rule     string
	released string
	notes    int
}

func (e expected) String() string {
	return fmt.Sprintf("%s by rule %q, releasing %q with %d notes", e.reason, e.rule, e.released, e.notes)
}

func reading(who access.Subject, stored storedCase, why access.Attributes, want expected) func(context.Context, network, *narrator) error {
	return func(ctx context.Context, hospitals network, tell *narrator) error {
		tell.fact("request", "may %s read case %s at %s, for %s?", who.ID, stored.id, stored.site, why["purpose"])
		result := hospitals[stored.site].read(ctx, who, stored, why)
		if refusal, ok := errors.AsType[*pep.Refusal](result.err); ok && refusal.Cause != nil {
			return refusal
		}
		tell.decision(result.decision)
		for _, note := range result.notes {
			tell.fact("noted", "%s", note)
		}
		tell.fact("released", "%s", result.released)
		if got := (expected{result.decision.Reason, result.decision.Rule, result.released.String(), len(result.notes)}); got != want {
			return fmt.Errorf("the outcome was %s, not %s", got, want)
		}
		return nil
	}
}

// knockAtAnotherDoor cannot use pep, which would hang up on a PDP that is not its
// own before that PDP had the chance to.
func knockAtAnotherDoor(ctx context.Context, hospitals network, tell *narrator) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	stranger, host := hospitals[barcelona], hospitals[birmingham]
	transport := mtls.Endpoint{
		Source: struct {
			x509svid.Source
			*x509bundle.Bundle
		}{stranger.agent, host.authority.Bundle()},
		Accept: func(_, _ spiffeid.ID) error { return nil },
	}.Transport(new(http.Transport))
	defer transport.CloseIdleConnections()

	tell.fact("request", "%s calls %s", stranger.agentID, host.pdpID)
	service := wardv1connect.NewDecisionServiceClient(&http.Client{Transport: transport}, "https://"+host.address)
	if _, err := service.Check(ctx, nil); err == nil {
		return errors.New("the PDP answered another hospital's agent")
	}
	// Any fault would fail the call. Only the PDP's log shows that it was a refusal.
	for {
		select {
		case line := <-host.log:
			if strings.Contains(line, "certificate is refused") && strings.Contains(line, stranger.agentID.TrustDomain().Name()) {
				tell.fact("REFUSED", "in the TLS handshake, before any rule is read")
				return nil
			}
		case <-ctx.Done():
			return errors.New("the call failed, but the PDP did not refuse the certificate")
		}
	}
}

func readWithoutAPDP(ctx context.Context, hospitals network, tell *narrator) error {
	if err := hospitals[birmingham].stop(); err != nil {
		return err
	}
	result := hospitals[birmingham].read(ctx, ada, adasCase, forDiagnosis)
	if !errors.Is(result.err, pep.ErrUnavailable) || result.released != (record{}) {
		return fmt.Errorf("the agent released %s, with the error %v", result.released, result.err)
	}
	tell.fact("UNAVAILABLE", "the agent cannot reach its PDP, and says so instead of \"denied\"")
	tell.fact("released", "%s", result.released)
	return nil
}
