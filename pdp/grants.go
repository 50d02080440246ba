package pdp

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Grants is a set of grants. It never changes, and is safe for concurrent use.
type Grants struct {
	// byResource holds each resource's grants in id order.
	byResource map[access.ResourceRef][]*access.Grant
	byType     map[string][]*access.Grant
}

// NewGrants checks, copies and indexes grants.
func NewGrants(list []access.Grant) (*Grants, error) {
	grants := &Grants{byResource: map[access.ResourceRef][]*access.Grant{}, byType: map[string][]*access.Grant{}}
	seen := map[string]bool{}
	var problems []error
	for i, grant := range list {
		grant = model.NormalGrant(grant)
		fault := grantFault(&grant)
		if seen[grant.ID] && fault == "" {
			fault = "another grant already has this id"
		}
		seen[grant.ID] = true
		if fault != "" {
			problems = append(problems, fmt.Errorf("grant %d (%s): %s", i+1, text.Quote(grant.ID), fault))
		}
		grants.byResource[grant.Resource] = append(grants.byResource[grant.Resource], &grant)
		grants.byType[grant.Resource.Type] = append(grants.byType[grant.Resource.Type], &grant)
	}
	if len(problems) > 0 {
		return nil, errors.Join(problems...)
	}
	for _, list := range grants.byResource {
		slices.SortFunc(list, func(a, b *access.Grant) int { return strings.Compare(a.ID, b.ID) })
	}
	return grants, nil
}

func grantFault(g *access.Grant) string {
	switch {
	case g.ID == "":
		return "id is missing"
	case g.From == "":
		return "from is missing"
	case g.To == access.Grantee{}:
		return "to needs one or more of subject, organisation and role"
	case g.Resource.Type == "" || g.Resource.ID == "":
		return "resource needs a type and an id"
	case len(g.Operations) == 0:
		return "operations is empty"
	case g.ValidUntil.IsZero():
		return "valid_until is missing: a grant needs an end"
	case !g.ValidUntil.After(g.ValidFrom):
		return "valid_until is not after valid_from"
	case strings.TrimSpace(g.Justification) == "":
		return "justification is missing: a grant needs a reason"
	}
	return ""
}

func (e *evaluation) grantsOnResource(grants *Grants) []*access.Grant {
	if grants == nil {
		return nil
	}
	return grants.byResource[access.ResourceRef{Type: e.resource.Type, ID: e.text(model.SlotResourceID)}]
}

// firstGrant returns the grant of the lowest id that allows the request, and the
// permit through which its giver holds the right.
func (e *evaluation) firstGrant(grants *Grants) (*access.Grant, *rule) {
	for _, grant := range e.grantsOnResource(grants) {
		if e.grantMismatch(grant) != covered {
			continue
		}
		giver := e.policy.borrow(e.frame.Context)
		var decider *rule
		if giver.bindGiver(e, grant) == "" {
			decider = giver.decidingRule()
		}
		e.policy.giveBack(giver)
		if decider != nil && decider.permit {
			return grant, decider
		}
	}
	return nil, nil
}

// grantField names the first field of a grant that does not cover a request.
type grantField int

const (
	covered grantField = iota
	grantOperations
	grantValidFrom
	grantValidUntil
	grantToSubject
	grantToOrg
	grantToRole
)

func (e *evaluation) grantMismatch(g *access.Grant) grantField {
	switch {
	case g.To.Subject != "" && g.To.Subject != e.text(model.SlotSubjectID):
		return grantToSubject
	case g.To.Organisation != "" && g.To.Organisation != e.text(model.SlotOrganisation):
		return grantToOrg
	case g.To.Role != "" && !e.holds(g.To.Role):
		return grantToRole
	case !slices.Contains(g.Operations, e.operation.Name):
		return grantOperations
	case e.now().Before(g.ValidFrom):
		return grantValidFrom
	case !e.now().Before(g.ValidUntil):
		return grantValidUntil
	}
	return covered
}

// bindGiver makes e the same request with the giver as its subject. The giver has
// only the attributes in the directory, and none of the requester's.
func (e *evaluation) bindGiver(requester *evaluation, grant *access.Grant) (fault string) {
	if e.policy.compiled.Users[grant.From] == nil {
		return "they are not in the site's directory"
	}
	requester.now() // Both are judged at one instant.
	e.frame.CopyFrom(requester.frame)
	e.resource, e.operation, e.policySet, e.lending = requester.resource, requester.operation, requester.policySet, true
	if fault := e.bindSubject(&access.Subject{ID: grant.From}); fault != "" {
		return fault
	}
	return e.bindLevel()
}
