package agents

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"net/http"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/pep"
)

const (
	// callTimeout bounds the longest calls: an import, and a training.
	callTimeout  = 10 * time.Minute
	roundTimeout = 30 * time.Second
	drainTimeout = 2 * time.Second
	// leastPause keeps a stream of changes from making rounds without end.
	leastPause = 50 * time.Millisecond
)

// Service is what an agent brings to [Node.Serve].
type Service struct {
	// API is the generated descriptor of its .proto file. Each procedure in it can
	// answer only with an error until a guard has given its handler a permit.
	API protoreflect.FileDescriptor
	// Handler is the generated constructor, applied to the agent.
	Handler func(connect.HandlerOption) (string, http.Handler)
	// More are the constructors of the file's further services, if it has any.
	More []func(connect.HandlerOption) (string, http.Handler)
	// Roles are those that it plays in protocols, if any.
	Roles *lcc.Host
	// Round is done at the start, at each interval, when woken, and soon
	// after it has failed. The default is [Node.Register].
	Round func(context.Context) error
	Wake  Wake
}

// Wake brings an agent's next round forward.
type Wake chan struct{}

// NewWake returns a Wake. However often it is woken during a round, one more round follows.
func NewWake() Wake { return make(Wake, 1) }

// Soon asks for the next round to start early, and returns at once.
func (w Wake) Soon() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// Serve answers other agents until ctx ends.
func (n *Node) Serve(ctx context.Context, service Service) error {
	defer n.Close()
	defer n.Listener.Close()
	handler, err := n.handler(service)
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: callTimeout, WriteTimeout: callTimeout, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(n.log().Handler(), slog.LevelWarn),
	}
	if err := n.PDP.Secure(server); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { n.makeRounds(ctx, service) })
	running.Go(func() {
		<-ctx.Done()
		draining, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if server.Shutdown(draining) != nil {
			server.Close()
		}
	})
	n.log().Info("listening", "address", n.Advertised())
	err = server.ServeTLS(n.Listener, "", "")
	stop()
	running.Wait()
	if err == http.ErrServerClosed {
		return nil
	}
	return err
}

func (n *Node) handler(service Service) (http.Handler, error) {
	procedures := pep.Mappings{lcc.Procedure: pep.InHandler()}
	for s := range service.API.Services().Len() {
		api := service.API.Services().Get(s)
		for m := range api.Methods().Len() {
			procedures["/"+string(api.FullName())+"/"+string(api.Methods().Get(m).Name())] = pep.InHandler()
		}
	}
	options := connect.WithHandlerOptions(
		connect.WithInterceptors(pep.New(n.PDP, pep.WithLogger(n.log())).Interceptor(procedures), plainReasons{n}),
		connect.WithReadMaxBytes(maxMessageBytes), connect.WithCompressMinBytes(math.MaxInt32))
	mux := http.NewServeMux()
	mux.Handle(service.Handler(options))
	for _, handler := range service.More {
		mux.Handle(handler(options))
	}
	if service.Roles != nil {
		path, handler, err := service.Roles.Handler(options)
		if err != nil {
			return nil, err
		}
		mux.Handle(path, handler)
	}
	if n.Middleware != nil {
		return n.Middleware(mux), nil
	}
	return mux, nil
}

func (n *Node) makeRounds(ctx context.Context, service Service) {
	round, interval := service.Round, cmp.Or(n.Interval, time.Minute)
	if round == nil {
		round = n.Register
	}
	const firstRetry = 200 * time.Millisecond
	for retry, reported := firstRetry, ""; ; {
		bounded, cancel := context.WithTimeout(ctx, roundTimeout)
		err := round(bounded)
		cancel()
		wait := interval
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			if reported != "" {
				n.log().Info("in step again")
			}
			retry, reported = firstRetry, ""
		default:
			if err.Error() != reported {
				reported = err.Error()
				n.log().Warn("not in step, and trying again", "why", err)
			}
			wait, retry = min(retry, interval), min(2*retry, interval)
		}
		select {
		case <-ctx.Done():
		case <-service.Wake:
			time.Sleep(leastPause)
		case <-time.After(wait):
		}
	}
}
