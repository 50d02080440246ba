package clinician

import (
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// Delegate lends the person's rights over one of this site's cases, if the policy lets them lend those for so long.
func (d *Desk) Delegate(ctx context.Context, name string, to access.Grantee, operations []string, lasting time.Duration, reason string) (access.Grant, error) {
	grant, _, err := d.DelegateWithNotices(ctx, name, to, operations, lasting, reason)
	return grant, err
}

// DelegateWithNotices is [Desk.Delegate] that also says why the loan may be of no use, as when a colleague's name is mistyped.
func (d *Desk) DelegateWithNotices(ctx context.Context, name string, to access.Grantee, operations []string, lasting time.Duration, reason string) (access.Grant, []string, error) {
	site, id := d.split(name)
	if site != d.node.Site {
		return access.Grant{}, nil, agents.Invalid("only a case of this hospital's can be lent here")
	}
	if to.Subject != "" && !strings.Contains(to.Subject, "@") {
		return access.Grant{}, nil, agents.Invalid("a person is NAME@SITE")
	}
	database, err := d.cases(ctx, site)
	if err != nil {
		return access.Grant{}, nil, err
	}
	if _, err := database.CheckDelegation(ctx, &pb.CheckDelegationRequest{Id: id, Operations: operations, Lasting: durationpb.New(lasting)}); err != nil {
		return access.Grant{}, nil, err
	}
	return d.node.PDP.CreateGrantWithNotices(ctx, access.Grant{
		To: to, Resource: access.ResourceRef{Type: "case", ID: id}, Operations: operations, ValidUntil: time.Now().Add(lasting), Justification: reason,
	})
}

// Lent returns the person's grants that have not ended, oldest first: those on a case, or for "" all of them.
func (d *Desk) Lent(ctx context.Context, name string) ([]access.Grant, error) {
	grants, err := d.node.PDP.ListGrants(ctx)
	if err != nil || name == "" {
		return grants, err
	}
	site, id := d.split(norm.NFC.String(name))
	return slices.DeleteFunc(grants, func(grant access.Grant) bool {
		return site != d.node.Site || grant.Resource != access.ResourceRef{Type: "case", ID: id}
	}), nil
}

// Revoke takes back one of the person's grants.
func (d *Desk) Revoke(ctx context.Context, id string) error {
	return d.node.PDP.RevokeGrant(ctx, id, "")
}
