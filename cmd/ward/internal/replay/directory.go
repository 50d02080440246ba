package replay

import (
	"context"
	"fmt"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// Directory finds the roles that a site's own people had, which their requests need not state.
// It holds one policy at a time, so give it the records in the log's order.
type Directory struct {
	log audit.Reader
	// policy is that of revision, or nil if it cannot be read.
	policy   *pdp.Policy
	revision string
	failure  error
}

// NewDirectory reads the revisions that are stored with a log.
func NewDirectory(log audit.Reader) *Directory { return &Directory{log: log} }

// Err is the first reason why a revision could not be read, so that its people were given no roles.
func (d *Directory) Err() error { return d.failure }

// RolesOf returns the roles in a record's request, or else those that its revision lists for the person.
func (d *Directory) RolesOf(ctx context.Context, record *audit.Record) (roles []string) {
	subject := record.Request.Subject
	if len(subject.Roles) > 0 {
		return subject.Roles
	}
	if record.Revision != d.revision {
		d.load(ctx, record.Revision)
	}
	if d.policy == nil || subject.Organisation != "" && text.NFC(subject.Organisation) != d.policy.Site() {
		return nil
	}
	if user := d.policy.Compiled().Users[text.NFC(subject.ID)]; user != nil {
		for _, role := range user.Roles {
			roles = append(roles, role.Name)
		}
	}
	return roles
}

// AddRoles puts the person's roles into a record's request, if it has one.
func (d *Directory) AddRoles(ctx context.Context, record *audit.Record) {
	if record.Request != nil {
		record.Request.Subject.Roles = d.RolesOf(ctx, record)
	}
}

func (d *Directory) load(ctx context.Context, revision string) {
	d.policy, d.revision = nil, revision
	source, err := d.log.Source(ctx, revision)
	if err == nil {
		d.policy, err = pdp.LoadFS(model.FilesOf(source), source.Site)
	}
	if err != nil && d.failure == nil {
		d.failure = fmt.Errorf("cannot read revision %s, so its people's roles are left out: %w", text.Quote(revision), err)
	}
}
