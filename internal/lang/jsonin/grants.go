package jsonin

import (
	"cmp"
	"fmt"
	"io"

	"github.com/wardpolicy/ward/spec/access"
)

// Grants reads a file of grants.
func Grants(name string, r io.Reader) (grants []access.Grant, err error) {
	for grant, err := range objects(name, r, func(f Frame) (*access.Grant, error) { return decodeFrame(f, decodeListed) }) {
		if err != nil {
			return nil, err
		}
		if grant != nil {
			grants = append(grants, *grant)
		}
	}
	return grants, nil
}

// decodeListed also takes what "ward grant list --json" writes, and gives nil for a revoked grant.
func decodeListed(object map[string]any) (*access.Grant, error) {
	_, revoked := object["revoked"].(map[string]any)
	delete(object, "made")
	if revoked {
		return nil, nil
	}
	grant, err := DecodeGrant(object)
	return &grant, err
}

// The fields of a grant, of its receiver and of its resource.
var (
	GrantFields   = []string{"id", "from", "to", "resource", "operations", "valid_from", "valid_until", "justification"}
	GranteeFields = []string{"subject", "organisation", "role"}
	GrantedFields = []string{"type", "id"}
)

// DecodeGrant reads a grant from JSON values.
func DecodeGrant(object map[string]any) (access.Grant, error) {
	top := readFields(object, GrantFields...)
	to := top.nested("to", GranteeFields...)
	resource := top.nested("resource", GrantedFields...)
	grant := access.Grant{
		ID: top.text("id"), From: top.text("from"),
		To:         access.Grantee{Subject: to.text("subject"), Organisation: to.organisation(), Role: to.text("role")},
		Resource:   access.ResourceRef{Type: resource.text("type"), ID: resource.text("id")},
		Operations: top.texts("operations"),
		ValidFrom:  top.instant("valid_from"), ValidUntil: top.instant("valid_until"), Justification: top.text("justification"),
	}
	for _, name := range []string{"subject", "organisation", "organization", "role"} {
		// Taken as left out, it would open the grant to more people than was meant.
		if to.entries[name] == "" {
			return grant, fmt.Errorf("to.%s is empty; fill it in or leave it out", name)
		}
	}
	return grant, cmp.Or(top.malformed, top.wrongType)
}
