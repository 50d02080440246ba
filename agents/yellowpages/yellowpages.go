// Package yellowpages is a site's directory of the network's nodes, agents and
// classifiers.
//
// Each site writes one page, about itself. It holds the others' pages as it last
// fetched them, each from its own site, so there is never a conflict to settle.
package yellowpages

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/agents/protocols"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// pages are kept by site.
const pages state.Table[*pb.Page] = "pages"

// maxEntries bounds the agents, and the classifiers, on one page.
const maxEntries = 200

// Options are the site's choices.
type Options struct {
	// Peers are the addresses of other sites' Yellow Pages, by site. One is enough:
	// it tells of the rest.
	Peers map[string]string
	// MorePeers, if set, is asked in each round for more such addresses, which are tried last.
	MorePeers func() map[string]string
	// Wake, if set, lets the caller bring the next round forward.
	Wake agents.Wake
}

type agent struct {
	node      *agents.Node
	guard     *pep.Guard
	state     *state.File
	peers     map[string]string
	morePeers func() map[string]string
	wake      agents.Wake
	// key hashes the ids of cases.
	key []byte

	mu sync.Mutex
	// hearsay is what each site that the last round reached said of the others.
	hearsay map[string]map[string]string
}

// Run serves until ctx ends. It sets the node's YellowPages to itself.
func Run(ctx context.Context, node *agents.Node, options Options) (err error) {
	node.YellowPages = node.Advertised()
	a := &agent{node: node, peers: options.Peers, morePeers: options.MorePeers, wake: cmp.Or(options.Wake, agents.NewWake())}
	a.guard = pep.New(node.PDP, pep.WithObligation("leave_uncounted", leaveUncounted))
	protocol, err := protocols.Load()
	if err != nil {
		return err
	}
	if a.state, err = state.Open(node.Data, "yellow-pages", node.Site, upgradePages); err != nil {
		return err
	}
	defer a.state.Close()
	if err := a.state.Change(ctx, a.loadKey); err != nil {
		return err
	}
	if err := a.list(ctx, string(agents.YellowPages), node.Advertised(), nil); err != nil {
		return err
	}
	return node.Serve(ctx, agents.Service{
		API:     pb.File_healthagents_v1_yellow_pages_proto,
		Handler: func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewYellowPagesServiceHandler(a, o) },
		More: []func(connect.HandlerOption) (string, http.Handler){
			func(o connect.HandlerOption) (string, http.Handler) { return rpc.NewErasureServiceHandler(a, o) },
		},
		Roles: &lcc.Host{
			Protocol: protocol, ID: string(agents.YellowPages), Roles: []string{"yellowpages_register"},
			Ways: map[string]lcc.Way{"find": finding(a.find).InProtocol},
		},
		Round: a.greetAll, Wake: a.wake,
	})
}

// upgradePages takes the exact figures of their cases out of the listings that were stored with them.
func upgradePages(tx state.Tx) error {
	all, err := pages.All(tx)
	for _, page := range all {
		upgradeListings(page)
		err = errors.Join(err, pages.Put(tx, page.Node.Site, page))
	}
	return err
}

func upgradeListings(page *pb.Page) {
	for _, classifier := range page.Classifiers {
		agents.Upgrade(classifier)
	}
}

// onPage describes a change to a site's entries.
func onPage(operation, site string) access.Request {
	return access.Request{Resource: access.Resource{Type: "page", ID: site}, Operation: operation}
}

func (a *agent) Register(ctx context.Context, request *pb.RegisterRequest) (*pb.RegisterResponse, error) {
	if err := a.guard.Enforce(ctx, onPage("register_agent", a.node.Site)); err != nil {
		return nil, err
	}
	if request.Catalogue != nil {
		if err := a.guard.Enforce(ctx, onPage("register_classifiers", a.node.Site)); err != nil {
			return nil, err
		}
	}
	peer, _ := pep.PeerFromContext(ctx)
	return &pb.RegisterResponse{}, a.list(ctx, strings.TrimPrefix(peer.ID.Path(), "/agent/"), request.Address, request.Catalogue)
}

// list puts an agent, and its catalogue if any, on the site's own page. A change starts a round of greetings.
func (a *agent) list(ctx context.Context, name, address string, catalogue *pb.Catalogue) error {
	changed := false
	err := a.state.Change(ctx, func(tx state.Tx) error {
		before, err := pages.Get(tx, a.node.Site)
		if err != nil {
			return err
		}
		page := &pb.Page{Node: &pb.Node{Site: a.node.Site}}
		proto.Merge(page, before)
		proto.Merge(page.Node, &pb.Node{Agents: map[string]string{name: address}})
		if catalogue != nil {
			page.Classifiers = catalogue.Classifiers
		}
		if err := checkPage(a.node.Site, page); err != nil {
			return err
		}
		upgradeListings(page)
		if proto.Equal(page, before) {
			return nil
		}
		changed = true
		return pages.Put(tx, a.node.Site, page)
	})
	if changed {
		a.wake.Soon()
	}
	return err
}

func checkPage(site string, page *pb.Page) error {
	if page.GetNode().GetSite() != site {
		return agents.Invalid("the page is not %s's own", site)
	}
	if len(page.Node.Agents) > maxEntries || len(page.Classifiers) > maxEntries {
		return agents.Invalid("a page has at most %d agents, and as many classifiers", maxEntries)
	}
	for _, address := range page.Node.Agents {
		if err := checkAddress(address); err != nil {
			return err
		}
	}
	named := map[string]bool{}
	for _, classifier := range page.Classifiers {
		if err := agents.CheckClassifier(site, classifier); err != nil {
			return err
		}
		if named[classifier.Ref.Name] {
			return agents.Invalid("two classifiers are named %s", classifier.Ref.Name)
		}
		named[classifier.Ref.Name] = true
	}
	return nil
}

var plainAddress = regexp.MustCompile(`^[\w.:\[\]-]{1,255}:\d{1,5}$`)

func checkAddress(address string) error {
	if _, _, err := net.SplitHostPort(address); err != nil || !plainAddress.MatchString(address) {
		return agents.Invalid("an agent's address is HOST:PORT")
	}
	return nil
}

func (a *agent) ListNodes(ctx context.Context, _ *pb.ListNodesRequest) (*pb.ListNodesResponse, error) {
	all, err := pages.All(a.state.Now())
	if err != nil {
		return nil, err
	}
	reply := new(pb.ListNodesResponse)
	for _, page := range all {
		reply.Nodes = append(reply.Nodes, page.Node)
	}
	return pep.Release(ctx, a.guard, agents.Invoke(agents.YellowPages), reply)
}

type finding = agents.Way[*pb.FindClassifiersRequest, *pb.FindClassifiersResponse]

func (a *agent) find(ctx context.Context, request *pb.FindClassifiersRequest) (agents.Permitted[*pb.FindClassifiersResponse], error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.YellowPages)); err != nil {
		return nil, err
	}
	if len(request.Only) > maxEntries {
		return nil, agents.Invalid("name at most %d classifiers", maxEntries)
	}
	all, err := pages.All(a.state.Now())
	if err != nil {
		return nil, err
	}
	caller, _ := pep.SubjectFromContext(ctx)
	reply := new(pb.FindClassifiersResponse)
	for _, page := range all {
		visible, err := a.visible(ctx, page.Classifiers, func(c *pb.Classifier) bool {
			named := func(ref *pb.ClassifierRef) bool { return proto.Equal(ref, c.Ref) }
			return (request.Question == "" || c.Question == request.Question) && (len(request.Only) == 0 || slices.ContainsFunc(request.Only, named))
		})
		if err != nil {
			return nil, err
		}
		for _, classifier := range visible {
			run, err := runs.Get(a.state.Now(), a.runKey(caller.ID, request.Case, tallyKey(classifier)))
			if err != nil {
				return nil, err
			}
			listing := &pb.Listing{Classifier: classifier, HasRun: run != nil, RatingUncounted: run.GetUncounted()}
			listing.Reputation, listing.Ratings = reputation(all, classifier)
			reply.Listings = append(reply.Listings, listing)
		}
	}
	return agents.Released(reply), a.logMissing(ctx, all, request.Only)
}

// logMissing has the PDP decide on each named classifier that is on no page, as it has on those that are hidden.
func (a *agent) logMissing(ctx context.Context, all []*pb.Page, named []*pb.ClassifierRef) error {
	for _, ref := range named {
		isOn := func(page *pb.Page) bool {
			return slices.ContainsFunc(page.Classifiers, func(c *pb.Classifier) bool { return proto.Equal(c.Ref, ref) })
		}
		if slices.ContainsFunc(all, isOn) {
			continue
		}
		if err := a.node.RefuseMissingClassifier(ctx, a.guard, "list", ref); !errors.Is(err, pep.ErrDenied) {
			return err
		}
	}
	return nil
}

func (a *agent) FindClassifiers(ctx context.Context, request *pb.FindClassifiersRequest) (*pb.FindClassifiersResponse, error) {
	return finding(a.find).Call(ctx, request)
}

// visible returns the wanted ones that the caller may know of.
func (a *agent) visible(ctx context.Context, classifiers []*pb.Classifier, wanted func(*pb.Classifier) bool) (visible []*pb.Classifier, err error) {
	for _, classifier := range classifiers {
		if !wanted(classifier) {
			continue
		}
		if err := a.guard.Enforce(ctx, a.node.OnClassifier("list", classifier)); err == nil {
			visible = append(visible, classifier)
		} else if !errors.Is(err, pep.ErrDenied) {
			return nil, err
		}
	}
	return visible, nil
}
