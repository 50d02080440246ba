// Package agents is what the HealthAgents agents have in common: how one serves,
// finds and calls another, and words a refusal. Each agent is a package below it.
//
// None of them holds an access rule. Each describes an access to its site's PDP,
// through pep, and acts on the answer.
package agents

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// Kind is an agent's job. Its identity is spiffe://DOMAIN/agent/KIND.
type Kind string

// The kinds of agent.
const (
	YellowPages Kind = "yellow-pages"
	Database    Kind = "database"
	Training    Kind = "training"
	Classifier  Kind = "classifier"
	Petitioner  Kind = "petitioner"
	Clinician   Kind = "clinician"
	GUI         Kind = "gui"
)

// Name returns the name of the kind's identity, such as "agent/database".
func (k Kind) Name() string { return "agent/" + string(k) }

// maxMessageBytes leaves room for an import of some tens of thousands of cases.
const maxMessageBytes = 32 << 20

// Node is one agent's place in the network. Do not change or copy it once in use.
type Node struct {
	// Site is the id of the agent's site.
	Site string
	// PDP is a client of that site's PDP, with the agent's own identity.
	PDP *pep.Client
	// YellowPages is the HOST:PORT of that site's Yellow Pages.
	YellowPages string

	// Listener takes the agent's calls. The clinician's agent has none.
	Listener net.Listener
	// Address is the HOST:PORT at which others reach it. The default is the listener's.
	Address string
	// Data is the folder of its state, if it keeps any.
	Data string
	// Interval is the time between its rounds of registering and keeping in step.
	// The default is a minute.
	Interval time.Duration
	// Middleware, if set, sees each call once its caller is verified.
	Middleware func(http.Handler) http.Handler
	// Log is by default slog.Default.
	Log *slog.Logger

	mu      sync.Mutex
	clients map[string]*http.Client
}

func (n *Node) log() *slog.Logger { return cmp.Or(n.Log, slog.Default()) }

// Advertised returns the address at which others reach the agent.
func (n *Node) Advertised() string { return cmp.Or(n.Address, n.Listener.Addr().String()) }

// ClientOptions are those of every call between agents. Nothing is compressed,
// since the size of a compressed record tells something of what is in it.
func ClientOptions() connect.ClientOption {
	return connect.WithClientOptions(connect.WithReadMaxBytes(maxMessageBytes), connect.WithCompressMinBytes(math.MaxInt32))
}

// Client returns an HTTP client that talks only to that site's agent of that kind, whatever URL it is given.
func (n *Node) Client(site string, kind Kind) *http.Client {
	n.mu.Lock()
	defer n.mu.Unlock()
	key := site + "/" + string(kind)
	// Other sites choose some of the names. A dropped client's connections idle out.
	if n.clients == nil || len(n.clients) > 4096 {
		n.clients = map[string]*http.Client{}
	}
	if n.clients[key] == nil {
		n.clients[key] = n.PDP.Agent(site, kind.Name())
	}
	return n.clients[key]
}

// Close closes the idle connections to other agents.
func (n *Node) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, client := range n.clients {
		client.CloseIdleConnections()
	}
}

// Directory returns a client of the site's own Yellow Pages.
func (n *Node) Directory() rpc.YellowPagesServiceClient {
	return rpc.NewYellowPagesServiceClient(n.Client(n.Site, YellowPages), "https://"+n.YellowPages, ClientOptions())
}

// Locate looks an agent up in the Yellow Pages, and returns a client with its URL.
func (n *Node) Locate(ctx context.Context, site string, kind Kind) (connect.HTTPClient, string, error) {
	if site == n.Site && kind == YellowPages {
		return n.Client(site, kind), "https://" + n.YellowPages, nil
	}
	listed, err := n.Directory().ListNodes(pep.AsSelf(ctx), &pb.ListNodesRequest{})
	if err != nil {
		return nil, "", err
	}
	for _, node := range listed.Nodes {
		if address := node.Agents[string(kind)]; node.Site == site && address != "" {
			return n.Client(site, kind), "https://" + address, nil
		}
	}
	return nil, "", connect.NewError(connect.CodeUnavailable, fmt.Errorf("the Yellow Pages list no %s agent at %q", kind, site))
}

// Dial returns a typed client of an agent, given its generated constructor.
func Dial[C any](ctx context.Context, n *Node, site string, kind Kind, construct func(connect.HTTPClient, string, ...connect.ClientOption) C) (typed C, err error) {
	client, url, err := n.Locate(ctx, site, kind)
	if err != nil {
		return typed, err
	}
	return construct(client, url, ClientOptions()), nil
}

// Register lists the agent in its site's Yellow Pages.
func (n *Node) Register(ctx context.Context) error {
	_, err := n.Directory().Register(ctx, &pb.RegisterRequest{Address: n.Advertised()})
	return err
}

// Invalid returns the error for a request that makes no sense.
func Invalid(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf(format, args...))
}

// Conflict returns the error for a request that does not fit what is stored.
func Conflict(why string) error {
	return connect.NewError(connect.CodeFailedPrecondition, errors.New(why))
}
