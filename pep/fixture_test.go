package pep_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// secret is the name that a record must lose when it is anonymised.
const secret = "Jane"

var (
	policy    = sync.OnceValue(func() *pdp.Policy { return testkit.Must(pdp.Load("testdata/policy", "local")) })
	clinician = access.Subject{ID: "ada", Roles: []string{"clinician"}}
	quiet     = pep.WithLogger(slog.New(slog.DiscardHandler))
)

func read(id string) access.Request {
	return access.Request{Subject: clinician, Resource: access.Resource{Type: "record", ID: id}, Operation: "read"}
}

// describe is read, but for two ids that cannot be looked up.
func describe(id string) (access.Request, error) {
	switch id {
	case "missing":
		return read(id), errors.New("no record of " + secret)
	case "offline":
		return read(id), errors.Join(errors.New("the store of "+secret+" is down"), pep.ErrUnavailable)
	}
	return read(id), nil
}

func anonymiseText(_ context.Context, obligation pep.Obligation, text string) (string, error) {
	var parameters struct{ With string }
	if err := obligation.Parameters.Decode(&parameters); err != nil {
		return text, err
	}
	if strings.Contains(text, "unreadable") {
		return text, errors.New("cannot anonymise " + text)
	}
	return strings.ReplaceAll(text, secret, parameters.With), nil
}

func newClient(t *testing.T, address string, options ...pep.ClientOption) *pep.Client {
	patient := pep.WithTimeout(time.Minute) // The default is too short for a loaded machine.
	client := testkit.Must(pep.NewClient(address, append([]pep.ClientOption{patient}, options...)...))
	t.Cleanup(client.Close)
	return client
}

// stoppedPDP returns a client whose PDP has gone.
func stoppedPDP(t *testing.T) *pep.Client {
	site := pdptest.Start(t, policy())
	site.Stop()
	return newClient(t, site.Address, pep.WithIdentity(site.Agent), pep.WithRetries(0))
}

func wantRefusal(t *testing.T, err, kind error, words string) {
	t.Helper()
	testkit.WantError(t, err, words)
	_, ok := errors.AsType[*pep.Refusal](err)
	if !ok || !errors.Is(err, kind) || errors.Is(err, pep.ErrDenied) == errors.Is(err, pep.ErrUnavailable) {
		t.Errorf("got %v, want a refusal that matches only %q", err, kind)
	}
}
