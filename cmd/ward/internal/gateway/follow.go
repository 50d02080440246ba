package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/lang/declared"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

const (
	lookEvery           = 500 * time.Millisecond
	declarationsTimeout = 5 * time.Second
)

// follower keeps the table in step with the routes file and the PDP's policy.
type follower struct {
	config  Config
	inForce *atomic.Pointer[table]
	// pdpAnswers is set while the last call for the declarations has succeeded.
	pdpAnswers atomic.Bool

	http *http.Client

	// mu guards the rest.
	mu sync.Mutex
	// replicas has the one that last answered first.
	replicas     []wardv1connect.DeclarationServiceClient
	policy       *declared.Policy
	revision     string
	outageLogged bool
	// sought is the revision that catchUp has asked for since the last look.
	sought string

	// seen is the file at the last look, and judged the last that was put in force or refused.
	seen, judged snapshot
	refused      bool
	// said has the findings about the table in force, so that each is logged once.
	said map[string]bool
}

// snapshot is a file's content, or why it cannot be read.
type snapshot struct{ content, failure string }

func newFollower(ctx context.Context, c Config, inForce *atomic.Pointer[table]) (*follower, error) {
	f := &follower{config: c, inForce: inForce, http: mtls.NewClient(c.Identity)}
	for _, address := range c.PDP {
		url, err := mtls.BaseURL(address, false)
		if err != nil {
			return nil, err
		}
		f.replicas = append(f.replicas, wardv1connect.NewDeclarationServiceClient(f.http, url, mtls.BoundedReplies()))
	}
	f.refreshPolicy(ctx)
	f.seen = f.readFile()
	f.judged = f.seen
	if err := f.load(f.seen); err != nil {
		f.http.CloseIdleConnections()
		return nil, err
	}
	return f, nil
}

func (f *follower) run(ctx context.Context) {
	defer f.http.CloseIdleConnections()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(lookEvery):
			f.look(ctx)
		}
	}
}

// catchUp returns the newest declarations that can be had, after a decision under a revision that the
// table is not of. Replicas can differ for a while, so it asks for each only once between looks.
func (f *follower) catchUp(ctx context.Context, revision string) *declared.Policy {
	f.mu.Lock()
	defer f.mu.Unlock()
	if revision != f.revision && revision != f.sought {
		f.sought = revision
		f.followPolicy(context.WithoutCancel(ctx)) // Other requests wait for the same answer.
	}
	return f.policy
}

func (f *follower) followPolicy(ctx context.Context) {
	if !f.refreshPolicy(ctx) {
		return
	}
	f.install(newTable(f.inForce.Load().routes, f.policy))
	if f.refused {
		f.judged = snapshot{failure: "it is to be judged again, since it may fit now"}
	}
}

func (f *follower) look(ctx context.Context) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sought = ""
	f.followPolicy(ctx)
	// A file counts once two looks agree. Half of one can be sound, and lack the route that guards a path.
	before := f.seen
	f.seen = f.readFile()
	if f.seen != before || f.seen == f.judged {
		return
	}
	f.judged = f.seen
	err := f.load(f.seen)
	f.refused = err != nil
	if err != nil {
		f.config.Log.Error("refused the routes; the last good ones are still in force", "why", summarise(err))
	}
}

func (f *follower) readFile() snapshot {
	content, err := config.ReadFile(f.config.Routes)
	if err != nil {
		return snapshot{failure: err.Error()}
	}
	return snapshot{content: string(content)}
}

// load puts a file in force, unless it has an error.
func (f *follower) load(file snapshot) error {
	if file.failure != "" {
		return errors.New("cannot read the routes: " + file.failure)
	}
	routes, err := parse(f.config.Routes, []byte(file.content))
	if err != nil {
		return err
	}
	next, problems := newTable(routes, f.policy)
	if problems.HasErrors() {
		return problems.Errors()
	}
	f.install(next, problems)
	f.config.Log.Info("the routes are in force", "path", f.config.Routes, "routes", routes.Len())
	return nil
}

func (f *follower) install(next *table, problems diag.List) {
	next.revision = f.revision
	f.inForce.Store(next)
	said := map[string]bool{}
	for _, problem := range problems {
		line := oneLine(problem)
		said[line] = true
		switch {
		case f.said[line]:
		case problem.Notice:
			f.config.Log.Info("a notice about the routes", "what", line)
		case problem.Warning:
			f.config.Log.Warn("a warning about the routes", "what", line)
		default:
			f.config.Log.Error("a route does not fit the policy in force, and is unavailable until it does", "why", line)
		}
	}
	f.said = said
}

func oneLine(problem diag.Diagnostic) string {
	return fmt.Sprintf("%s: %s", problem.Span, text.WithHint(problem.Message, problem.Hint))
}

func summarise(err error) string {
	problems, ok := errors.AsType[diag.List](err)
	switch {
	case !ok:
		return err.Error()
	case len(problems) == 1:
		return oneLine(problems[0])
	}
	return fmt.Sprintf(`%s (and %d more, which "ward gateway check" lists)`, oneLine(problems[0]), len(problems)-1)
}

// refreshPolicy reports whether there are new declarations. If no replica answers, the old ones stay.
func (f *follower) refreshPolicy(ctx context.Context) (changed bool) {
	var err error
	for range f.replicas {
		if changed, err = f.ask(ctx, f.replicas[0]); err == nil {
			break
		}
		f.replicas = append(f.replicas[1:], f.replicas[0])
	}
	f.pdpAnswers.Store(err == nil)
	switch {
	case ctx.Err() != nil:
	case err != nil && !f.outageLogged:
		f.outageLogged = true
		f.config.Log.Warn("cannot get the policy's declarations from the PDP, and will keep trying", "why", err)
	case err == nil && f.outageLogged:
		f.outageLogged = false
		f.config.Log.Info("the PDP answers")
	}
	return changed
}

func (f *follower) ask(ctx context.Context, replica wardv1connect.DeclarationServiceClient) (changed bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, declarationsTimeout)
	defer cancel()
	reply, err := replica.GetDeclarations(ctx, &wardv1.GetDeclarationsRequest{KnownRevision: f.revision})
	if err != nil || reply.GetDeclarations() == nil {
		return false, err
	}
	policy, err := declared.Decode(reply.GetDeclarations())
	if err != nil {
		return false, err
	}
	f.policy, f.revision = policy, reply.GetRevision()
	return true, nil
}
