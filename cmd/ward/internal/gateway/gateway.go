// Package gateway is "ward gateway": the authoriser that a proxy asks before it passes a
// request to its backend. spec/gateway.md specifies it.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// Config describes a gateway.
type Config struct {
	// Routes is the path of the routes file.
	Routes string
	// Proxy is one of [Proxies].
	Proxy string
	// AllowFrom are the networks, beside loopback, from which the proxy may call.
	AllowFrom []netip.Prefix
	// PDP has the address of each replica.
	PDP      []string
	Identity identity.Source
	// Audience is that of the OpenID provider's JWTs. If it is "", only Ward's sessions are accepted.
	Audience string
	Log      *slog.Logger
}

// Gateway answers a proxy's questions.
type Gateway struct {
	config   Config
	client   *pep.Client
	follower *follower
	inForce  atomic.Pointer[table]
}

// New reads the routes, and checks them against the policy if a PDP answers. Their errors
// come as a diag.List.
func New(ctx context.Context, config Config) (*Gateway, error) {
	client, err := pep.NewClient(config.PDP[0], pep.WithReplicas(config.PDP[1:]...), pep.WithIdentity(config.Identity))
	if err != nil {
		return nil, err
	}
	g := &Gateway{config: config, client: client}
	if g.follower, err = newFollower(ctx, config, &g.inForce); err != nil {
		return nil, err
	}
	return g, nil
}

// ServeHTTP answers 200 only for a request that may go on to the backend.
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var outcome outcome
	err := g.judge(r, &outcome)
	outcome.write(w, err)
	if err == nil {
		return
	}
	level := slog.LevelWarn
	if errors.Is(err, errNoToken) || errors.Is(err, errPolicyDenies) {
		level = slog.LevelDebug
	}
	// The log has the route and never the path, which can identify a patient.
	g.config.Log.Log(r.Context(), level, "refused a request", "status", statusOf(err), "route", outcome.route, "decision", outcome.decision, "why", err)
}

var (
	errUnauthenticated = errors.New("sign in first")
	errNoToken         = fmt.Errorf("%w: there is no bearer token", errUnauthenticated)
	errPolicyDenies    = fmt.Errorf("%w by the policy", pep.ErrDenied)
	errMisfit          = unavailable("the route does not fit the policy in force")
)

// unavailable is for a fault of the installation's. Any error that is neither this nor
// errUnauthenticated is a denial.
func unavailable(why string) error { return fmt.Errorf("%w: %s", pep.ErrUnavailable, why) }

// judge returns nil if the request may go on. It fills in the outcome as far as it gets.
func (g *Gateway) judge(r *http.Request, outcome *outcome) error {
	if !g.admits(r.RemoteAddr) {
		return fmt.Errorf("%s may not call the gateway: see --allow-from", r.RemoteAddr)
	}
	asked, err := readOriginal(g.config.Proxy, r)
	if err != nil {
		return err
	}
	table := g.inForce.Load()
	route, err := table.routes.find(asked.method, asked.path)
	if err != nil {
		return err
	}
	outcome.route = route.label
	inputs, err := route.inputsOf(asked)
	if err != nil || route.public {
		return err
	}
	ctx, err := g.authenticate(r.Context(), asked.header)
	if err != nil {
		return err
	}
	request, err := table.describe(route, inputs)
	if err != nil {
		return err
	}
	request.Subject, _ = pep.SubjectFromContext(ctx)
	decision, err := g.client.Check(ctx, request)
	if err != nil {
		return err
	}
	outcome.decision = decision.ID
	if err := route.obey(decision); err != nil {
		return err
	}
	// A newer policy may have ignored an attribute that it no longer declares, and taken a default.
	if decision.Revision != table.revision && checkRoute(route, g.follower.catchUp(ctx, decision.Revision)).HasErrors() {
		return errMisfit
	}
	return outcome.allow(request.Subject.ID, decision.Obligations)
}

func (g *Gateway) admits(remote string) bool {
	peer, err := netip.ParseAddrPort(remote)
	address := peer.Addr().Unmap().WithZone("")
	return err == nil && (address.IsLoopback() || slices.ContainsFunc(g.config.AllowFrom, func(network netip.Prefix) bool { return network.Contains(address) }))
}

// authenticate returns a context that acts for the person whose token the request bears.
func (g *Gateway) authenticate(ctx context.Context, header http.Header) (context.Context, error) {
	given := header.Values("Authorization")
	if len(given) > 1 {
		return nil, fmt.Errorf("%w: there are several Authorization headers", errUnauthenticated)
	}
	scheme, token, _ := strings.Cut(header.Get("Authorization"), " ")
	token = strings.TrimLeft(token, " ")
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		return nil, errNoToken
	}
	// Envoy joins repeated headers with a comma.
	if strings.ContainsAny(token, ", \t") {
		return nil, fmt.Errorf("%w: the Authorization header holds more than one token", errUnauthenticated)
	}
	ctx, err := g.client.ActForBearer(ctx, token, g.config.Audience)
	if errors.Is(err, pep.ErrDenied) {
		return nil, fmt.Errorf("%w: %v", errUnauthenticated, err)
	}
	return ctx, err
}

// obey returns nil for a permit all of whose obligations the route's backend meets.
func (r *route) obey(decision access.Decision) error {
	switch {
	case decision.Reason == access.ReasonInvalidRequest:
		return errors.New("the request is invalid, and its audit record says why") // That may quote the path.
	case !decision.Allowed || !decision.Reason.Allows():
		return fmt.Errorf("%w: %s", errPolicyDenies, strings.TrimSpace(string(decision.Reason)+" "+decision.Rule))
	}
	for _, obligation := range decision.Obligations {
		if !r.meets(obligation.Action) {
			return fmt.Errorf("rule %q obliges to %q, which is not in the route's backend_meets", obligation.Rule, obligation.Action)
		}
	}
	return nil
}
