package gui

import (
	"cmp"
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/webpage"
)

// contentPolicy allows the page's own files, and no way for a script to turn text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

const (
	// workTimeout bounds the longest jobs: an import, and a build.
	workTimeout  = 10 * time.Minute
	drainTimeout = 2 * time.Second
)

// server is a page that is being served.
type server struct {
	*Page
	node     *agents.Node
	desk     *clinician.Desk
	log      *slog.Logger
	cookie   cookie
	sessions sessions
	// key makes the secrets of sign-ins at the OpenID provider, so that none needs storing.
	key string
	// importing has a place for each upload that may be in memory at once.
	importing chan struct{}
	// alive ends when the server does, and background counts the work that outlasts a request.
	alive      context.Context
	background sync.WaitGroup
}

// Serve answers browsers until ctx ends. The node needs no listener. Every sign-in ends with it.
func (p *Page) Serve(ctx context.Context, node *agents.Node) error {
	defer p.Close()
	desk, err := clinician.New(node)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	s := &server{
		Page: p, node: node, desk: desk, log: cmp.Or(node.Log, slog.Default()), cookie: cookieAt(p.origin),
		sessions: sessions{idle: p.idle, now: p.now}, key: rand.Text(), importing: make(chan struct{}, maxImports), alive: ctx,
	}
	web := &http.Server{
		Handler: s.guard(s.routes()), BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, WriteTimeout: workTimeout + time.Minute, IdleTimeout: time.Minute,
		MaxHeaderBytes: 64 << 10, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	s.background.Go(func() { s.sessions.sweepUntil(ctx) })
	s.background.Go(func() {
		<-ctx.Done()
		draining, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if web.Shutdown(draining) != nil {
			web.Close()
		}
	})
	s.log.Info("listening", "url", p.URL())
	if p.certificate == nil {
		err = web.Serve(p.listener)
	} else {
		p.certificate.log, web.TLSConfig = s.log, p.tlsConfig()
		err = web.ServeTLS(p.listener, "", "")
	}
	stop()
	s.background.Wait()
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

func (s *server) guard(next http.Handler) http.Handler {
	guarded := webpage.Guard{
		Origins: []string{s.origin.String()}, ContentPolicy: contentPolicy, ReferrerPolicy: "same-origin",
		WrongHost: func(w http.ResponseWriter) { http.Error(w, "This page is at "+s.URL(), http.StatusForbidden) },
		OtherPage: func(w http.ResponseWriter) {
			http.Error(w, "Another site's page sent this, so nothing was done.", http.StatusForbidden)
		},
	}.Around(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// On loopback, this would force TLS on every other program's port too.
		if !onLoopback(s.origin) {
			w.Header().Set("Strict-Transport-Security", "max-age=31536000")
		}
		guarded.ServeHTTP(w, r)
	})
}

func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	// A form is posted to the address that shows it.
	withForm := func(path string, handler http.Handler) {
		mux.Handle("GET "+path, handler)
		mux.Handle("POST "+path, handler)
	}
	mux.HandleFunc("GET /static/{name}", serveStatic)
	withForm("/sign-in", s.forAnyone((*visit).signIn))
	mux.Handle("GET /callback", s.forAnyone((*visit).returnFromProvider))
	mux.Handle("POST /sign-out", s.forAnyone((*visit).signOut))
	mux.Handle("GET /away", s.forAnyone((*visit).away))
	mux.Handle("GET /", s.forAnyone((*visit).notFound))
	mux.Handle("GET /here", s.signedIn((*visit).stillHere))

	withForm("/{$}", s.signedIn((*visit).listCases))
	withForm("/import", s.signedIn((*visit).importCases))
	withForm("/emergency", s.signedIn((*visit).breakGlass))
	withForm("/case", s.signedIn((*visit).showCase))
	withForm("/case/diagnosis", s.signedIn(withCase((*visit).diagnose)))
	withForm("/case/lend", s.signedIn(withCase((*visit).lend)))
	mux.Handle("GET /case/history", s.signedIn(withCase((*visit).showHistory)))
	mux.Handle("GET /classifiers", s.signedIn((*visit).listClassifiers))
	withForm("/build", s.signedIn((*visit).startBuild))
	mux.Handle("GET "+progressPath, s.signedIn((*visit).showBuild))
	return mux
}

//go:embed static
var static embed.FS

func serveStatic(w http.ResponseWriter, r *http.Request) {
	name := "static/" + r.PathValue("name")
	content, err := static.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", webpage.MediaType(name))
	_, _ = w.Write(content) // The browser has gone.
}
