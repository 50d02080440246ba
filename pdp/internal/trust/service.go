package trust

import (
	"context"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// Mount gives a server the bundle endpoint, with its refresh hint, the admins' service,
// and the check that a caller is not revoked.
func (r *Registry) Mount(config *api.Config, hint time.Duration) {
	r.hasEndpoint = config.PublicAddress != ""
	r.site.ReportStandings(r.standings)
	config.Admit, config.Bundle = r.admit, &endpoint{Registry: r, hint: hint}
	config.Services = append(config.Services, api.NewService[wardv1connect.TrustServiceHandler](wardv1connect.TrustServiceName, wardv1connect.NewTrustServiceHandler, service{r}))
}

// service is ward.v1.TrustService.
type service struct{ *Registry }

func (s service) AddSite(ctx context.Context, request *wardv1.AddSiteRequest) (*wardv1.AddSiteResponse, error) {
	caller, err := api.Admin(ctx)
	if err != nil {
		return nil, err
	}
	err = s.Add(ctx, caller, Admission{
		Site: request.GetId(), URL: request.GetUrl(), EndpointID: request.GetEndpointId(), Profile: request.GetProfile(), Domain: request.GetTrustDomain(),
		Fingerprint: request.GetFingerprint(), Facts: s.readFacts(request.GetFacts()),
	})
	if err != nil {
		return nil, err
	}
	added, err := s.describe(ctx, request.GetId())
	return &wardv1.AddSiteResponse{Site: added}, err
}

func (s service) SetFacts(ctx context.Context, request *wardv1.SetFactsRequest) (*wardv1.SetFactsResponse, error) {
	caller, err := api.Admin(ctx)
	if err != nil {
		return nil, err
	}
	facts := s.readFacts(request.GetFacts())
	for _, name := range request.GetUnset() {
		if facts[text.NFC(name)] != nil {
			return nil, site.Refusef(site.ErrInvalid, "the fact %s is both set and unset", text.Quote(name))
		}
		facts[text.NFC(name)] = nil
	}
	if err := s.Registry.SetFacts(ctx, caller, request.GetId(), facts); err != nil {
		return nil, err
	}
	changed, err := s.describe(ctx, request.GetId())
	return &wardv1.SetFactsResponse{Site: changed}, err
}

func (s service) RemoveSite(ctx context.Context, request *wardv1.RemoveSiteRequest) (*wardv1.RemoveSiteResponse, error) {
	caller, err := api.Admin(ctx)
	if err != nil {
		return nil, err
	}
	return &wardv1.RemoveSiteResponse{}, s.Remove(ctx, caller, request.GetId(), request.GetReason())
}

func (s service) ListSites(ctx context.Context, _ *wardv1.ListSitesRequest) (*wardv1.ListSitesResponse, error) {
	if _, err := api.Admin(ctx); err != nil {
		return nil, err
	}
	view, err := s.View(ctx)
	if err != nil {
		return nil, err
	}
	reply := &wardv1.ListSitesResponse{}
	for _, id := range view.ids() {
		described, err := view.describe(view.byID[id])
		if err != nil {
			return nil, err
		}
		reply.Sites = append(reply.Sites, described)
	}
	return reply, nil
}

// ids returns this site's id, and then the others in order.
func (v *View) ids() []string {
	own := v.registry.id
	return append([]string{own}, slices.DeleteFunc(v.state.Names(kindSite), func(id string) bool { return id == own })...)
}

func (s service) readFacts(given map[string]string) access.Attributes {
	facts, declared := access.Attributes{}, s.site.Policy().Compiled().Subject
	for name, value := range given {
		name = text.NFC(name)
		valueType := expr.String
		if attribute := declared.ByName[name]; attribute != nil {
			valueType = attribute.Type
		}
		// Text that reads as null stays text, to be refused: only unset takes a fact away.
		facts[name] = jsonin.ReadAs(value, valueType)
		if facts[name] == nil {
			facts[name] = value
		}
	}
	return facts
}

func (s service) describe(ctx context.Context, id string) (*wardv1.TrustedSite, error) {
	view, err := s.View(ctx)
	if err != nil {
		return nil, err
	}
	stored, err := view.stored(id)
	if err != nil {
		return nil, err
	}
	return view.describe(stored)
}

func (v *View) describe(s *Site) (_ *wardv1.TrustedSite, err error) {
	last := v.registry.lastRefresh(s.ID)
	out := &wardv1.TrustedSite{
		Id: s.ID, TrustDomain: s.Domain.Name(), Own: s.ID == v.registry.id, Url: s.URL, Profile: s.profile(),
		AddedAt: wire.EncodeTime(s.AddedAt), RefreshedAt: wire.EncodeTime(last.at),
	}
	if fault := v.bundleFault(s); fault != nil {
		out.RefreshError = strings.ToValidUTF8(fault.Error(), "?")
	}
	if bundle := v.withBundle(s).Bundle; bundle != nil {
		out.Fingerprint = Fingerprint(bundle)
	}
	out.Facts, err = structpb.NewStruct(s.Facts)
	return out, err
}
