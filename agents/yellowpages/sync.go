package yellowpages

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

const (
	greetingTimeout = 10 * time.Second
	maxSites        = 256
	maxPageBytes    = 2 << 20
)

func (a *agent) peer(site, address string) rpc.YellowPagesServiceClient {
	return rpc.NewYellowPagesServiceClient(a.node.Client(site, agents.YellowPages), "https://"+address, connect.WithReadMaxBytes(maxPageBytes))
}

// others returns the addresses to try for each other site: the one on its own page, the configured
// one, and then those that other sites tell of. A wrong one does no harm, since TLS verifies the site.
func (a *agent) others() (map[string][]string, error) {
	others := map[string][]string{}
	add := func(sites map[string]string) {
		for site, address := range sites {
			if site != a.node.Site && len(others) < maxSites && checkAddress(address) == nil && !slices.Contains(others[site], address) {
				others[site] = append(others[site], address)
			}
		}
	}
	listed, err := a.listedAddresses()
	add(listed)
	add(a.peers)
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, told := range a.hearsay {
		add(told)
	}
	if a.morePeers != nil {
		add(a.morePeers())
	}
	return others, err
}

func (a *agent) listedAddresses() (map[string]string, error) {
	all, err := pages.All(a.state.Now())
	addresses := map[string]string{}
	for _, page := range all {
		addresses[page.Node.Site] = page.Node.Agents[string(agents.YellowPages)]
	}
	return addresses, err
}

// greetAll has each other site fetch this one's page. The whole page goes each time,
// so one greeting makes up for any outage.
func (a *agent) greetAll(ctx context.Context) error {
	others, err := a.others()
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var failures []string
	hearsay := map[string]map[string]string{}
	var greeting errgroup.Group
	for site, addresses := range others {
		greeting.Go(func() error {
			told, err := a.greet(ctx, site, addresses)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				hearsay[site] = told
				return nil
			}
			failures = append(failures, fmt.Sprintf("%s: %s", site, agents.Reason(err)))
			if errors.Is(err, pep.ErrDenied) {
				// This site no longer trusts that one.
				return pages.Delete(a.state.Now(), site)
			}
			return nil
		})
	}
	if err := greeting.Wait(); err != nil {
		return err
	}
	a.mu.Lock()
	// Only a newly reached site's hearsay is followed up at once, or made-up names could keep this one busy.
	if len(hearsay) > len(a.hearsay) {
		a.wake.Soon()
	}
	a.hearsay = hearsay
	a.mu.Unlock()
	if len(failures) > 0 {
		slices.Sort(failures)
		return errors.New(strings.Join(failures, "; "))
	}
	return nil
}

// greet tries a site's addresses in turn, and returns what it says of other sites. If all fail it
// returns the first one's error, so that an address from hearsay cannot have the site delisted.
func (a *agent) greet(ctx context.Context, site string, addresses []string) (others map[string]string, first error) {
	for _, address := range addresses {
		ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
		reply, err := a.peer(site, address).Hello(ctx, &pb.HelloRequest{Address: a.node.Advertised()})
		cancel()
		if err == nil {
			return reply.Others, nil
		}
		if first == nil {
			first = err
		}
	}
	return nil, first
}

func (a *agent) Hello(ctx context.Context, request *pb.HelloRequest) (*pb.HelloResponse, error) {
	peer, _ := pep.PeerFromContext(ctx)
	if peer.Site == a.node.Site {
		return nil, agents.Invalid("a site does not greet itself")
	}
	if err := a.guard.Enforce(ctx, onPage("replace", peer.Site)); err != nil {
		// A site that may no longer write its page does not keep the old one.
		if errors.Is(err, pep.ErrDenied) && peer.ID.Path() == "/"+agents.YellowPages.Name() {
			err = errors.Join(err, pages.Delete(a.state.Now(), peer.Site))
		}
		return nil, err
	}
	if err := checkAddress(request.Address); err != nil {
		return nil, err
	}
	if err := a.fetch(pep.AsSelf(ctx), peer.Site, request.Address); err != nil {
		return nil, err
	}
	a.mu.Lock()
	_, inStep := a.hearsay[peer.Site]
	a.mu.Unlock()
	if !inStep {
		a.wake.Soon()
	}
	others, err := a.listedAddresses()
	if err != nil {
		return nil, err
	}
	return pep.Release(ctx, a.guard, agents.Invoke(agents.YellowPages), &pb.HelloResponse{Others: others})
}

// fetch asks for the page, in place of being sent it, so that its own site's PDP
// rules on what this one is told.
func (a *agent) fetch(ctx context.Context, site, address string) error {
	reply, err := a.peer(site, address).GetPage(ctx, &pb.GetPageRequest{})
	if err != nil {
		return err
	}
	if err := checkPage(site, reply.Page); err != nil {
		return err
	}
	upgradeListings(reply.Page)
	if held, err := pages.Get(a.state.Now(), site); err != nil || proto.Equal(held, reply.Page) {
		return err
	}
	return pages.Put(a.state.Now(), site, reply.Page)
}

func (a *agent) GetPage(ctx context.Context, _ *pb.GetPageRequest) (*pb.GetPageResponse, error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.YellowPages)); err != nil {
		return nil, err
	}
	own, err := pages.Get(a.state.Now(), a.node.Site)
	if err != nil {
		return nil, err
	}
	all, err := pages.All(a.state.Now())
	if err != nil {
		return nil, err
	}
	out := &pb.Page{Node: own.Node, Tallies: map[string]*pb.Tally{}}
	for _, page := range all {
		// A tally names its classifier, so it goes only where the listing may.
		visible, err := a.visible(ctx, page.Classifiers, func(c *pb.Classifier) bool { return c.Ref.Site == a.node.Site || own.Tallies[tallyKey(c)] != nil })
		if err != nil {
			return nil, err
		}
		for _, classifier := range visible {
			if classifier.Ref.Site == a.node.Site {
				out.Classifiers = append(out.Classifiers, classifier)
			}
			if tally := own.Tallies[tallyKey(classifier)]; tally != nil {
				out.Tallies[tallyKey(classifier)] = tally
			}
		}
	}
	return &pb.GetPageResponse{Page: out}, nil
}
