package pep_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

func wantOverLimit(t *testing.T, err error, words string) {
	t.Helper()
	wantRefusal(t, err, pep.ErrUnavailable, words)
	if !errors.Is(err, pep.ErrOverLimit) {
		t.Errorf("%v does not match ErrOverLimit", err)
	}
}

func TestACallOverALimitIsNoDenial(t *testing.T) {
	site := pdptest.Start(t, policy())
	client := newClient(t, site.Address, pep.WithIdentity(site.Agent), pep.WithTimeout(time.Minute))
	holding := func(value any) access.Request {
		request := read("open")
		request.Context = access.Attributes{"x": value}
		return request
	}
	cyclic := map[string]any{}
	cyclic["k"] = cyclic

	for words, batch := range map[string][]access.Request{
		"1000 requests": slices.Repeat([]access.Request{read("open")}, 1001),
		"8 MiB":         slices.Repeat([]access.Request{holding(strings.Repeat("a", 1e6))}, 9),
	} {
		_, err := client.BatchCheck(t.Context(), batch)
		wantOverLimit(t, err, words)
	}
	guard := pep.New(client)
	wantOverLimit(t, guard.Enforce(t.Context(), holding(strings.Repeat("a", 1<<20))), "1 MiB")
	wantOverLimit(t, guard.Enforce(t.Context(), holding(cyclic)), "100 levels")
	if err := guard.Enforce(t.Context(), read("sealed")); !errors.Is(err, pep.ErrDenied) || errors.Is(err, pep.ErrOverLimit) {
		t.Errorf("a denial gave %v", err)
	}
}

func TestARefusalGivesTheDenysMessage(t *testing.T) {
	refusal := &pep.Refusal{Decision: access.Decision{Reason: access.ReasonLocalDeny, Rule: "local/s/r", Message: "Ask\nthe ward."}}
	testkit.WantError(t, refusal, `by rule "local/s/r": "Ask\nthe ward."`)
}
