package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	"golang.org/x/text/unicode/norm"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	maxIDBytes   = 200
	maxCaseBytes = 256 << 10
)

type updating = agents.Way[*pb.UpdateCaseRequest, *pb.UpdateCaseResponse]

func (a *agent) update(ctx context.Context, request *pb.UpdateCaseRequest) (agents.Permitted[*pb.UpdateCaseResponse], error) {
	stored, err := a.find(request.Id)
	if err != nil {
		return nil, err
	}
	if err := a.guard.Enforce(ctx, onCase("update", stored, nil)); err != nil {
		return nil, err
	}
	if stored.Withdrawn {
		return nil, agents.Conflict("the case is withdrawn")
	}
	changed := proto.CloneOf(stored)
	changed.Public = *cmp.Or(request.Public, &stored.Public)
	changed.Validated = *cmp.Or(request.Validated, &stored.Validated)
	changed.Physician = *cmp.Or(request.Physician, &stored.Physician)
	if err := fill(changed, request.Fields); err != nil {
		return nil, err
	}
	// These decide who else may see the case, so a lent right to update must not reach them.
	if request.Public != nil || request.Physician != nil || setsAge(request.Fields) {
		if err := a.guard.Enforce(ctx, onCase("manage", stored, nil)); err != nil {
			return nil, err
		}
	}
	return func(ctx context.Context) (*pb.UpdateCaseResponse, error) {
		return &pb.UpdateCaseResponse{}, a.replace(ctx, stored, changed)
	}, nil
}

func setsAge(fields map[string]string) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(fields)), func(heading string) bool { return field.Name(heading) == "age" })
}

func (a *agent) UpdateCase(ctx context.Context, request *pb.UpdateCaseRequest) (*pb.UpdateCaseResponse, error) {
	return updating(a.update).Call(ctx, request)
}

func (a *agent) WithdrawCase(ctx context.Context, request *pb.WithdrawCaseRequest) (*pb.WithdrawCaseResponse, error) {
	stored, err := a.find(request.Id)
	if err != nil {
		return nil, err
	}
	if err := a.guard.Enforce(ctx, onCase("withdraw", stored, nil)); err != nil {
		return nil, err
	}
	// The id stays, so that importing an old spreadsheet does not bring the case back.
	marker := &pb.Case{Id: stored.Id, Site: stored.Site, Physician: stored.Physician, Withdrawn: true}
	return &pb.WithdrawCaseResponse{}, a.replace(ctx, stored, marker)
}

// replace stores a new version of a case. It fails if the case has changed since it was judged.
func (a *agent) replace(ctx context.Context, judged, with *pb.Case) error {
	defer a.announce(ctx)
	return a.state.Change(ctx, func(tx state.Tx) error {
		if current, err := cases.Get(tx, judged.Id); err != nil {
			return err
		} else if !proto.Equal(current, judged) {
			return agents.Conflict("someone else has just changed the case; try again")
		}
		return errors.Join(a.recall(tx, judged, with), cases.Put(tx, judged.Id, with))
	})
}

func (a *agent) ImportCases(ctx context.Context, request *pb.ImportCasesRequest) (*pb.ImportCasesResponse, error) {
	importer, _ := pep.SubjectFromContext(ctx)
	if len(request.Cases) == 0 {
		return nil, agents.Invalid("there are no cases to import")
	}
	added := make([]*pb.Case, len(request.Cases))
	for i, given := range request.Cases {
		added[i] = &pb.Case{
			Id: norm.NFC.String(given.Id), Site: a.node.Site, Physician: cmp.Or(given.Physician, importer.ID), Public: given.Public, Validated: given.Validated,
		}
		if err := fill(added[i], given.Fields); err != nil {
			return nil, agents.Invalid("case %d: %s", i+1, agents.Reason(err))
		}
	}
	deciding, untilRefused := errgroup.WithContext(ctx)
	deciding.SetLimit(atOnce)
	for _, record := range added {
		deciding.Go(func() error { return a.guard.Enforce(untilRefused, onCase("create", record, nil)) })
	}
	if err := deciding.Wait(); err != nil {
		return nil, err
	}
	reply := new(pb.ImportCasesResponse)
	return reply, a.state.Change(ctx, func(tx state.Tx) error {
		for _, record := range added {
			existing, err := cases.Get(tx, record.Id)
			switch {
			case err != nil:
				return err
			case existing != nil && request.AllNew:
				return agents.Conflict(fmt.Sprintf("the id %q is taken, so nothing was imported", record.Id))
			case existing != nil:
				reply.Existing = append(reply.Existing, record.Id)
				continue
			}
			if err := cases.Put(tx, record.Id, record); err != nil {
				return err
			}
		}
		return nil
	})
}

// fill sets a case's fields, and checks that the result is fit to store.
func fill(record *pb.Case, fields map[string]string) error {
	if record.Fields == nil {
		record.Fields = map[string]string{}
	}
	seen := map[string]bool{"": true}
	for heading, value := range fields {
		name := field.Name(heading)
		if seen[name] {
			return agents.Invalid("the field %q has no name, or is given twice", heading)
		}
		if slices.Contains([]string{"id", "physician", "visibility", "validated"}, name) {
			return agents.Invalid("%s describes the case, and cannot be set as one of its fields", name)
		}
		seen[name] = true
		record.Fields[name] = norm.NFC.String(strings.TrimSpace(value))
		if record.Fields[name] == "" {
			delete(record.Fields, name)
		}
	}
	record.Physician = norm.NFC.String(record.Physician)
	switch {
	case record.Id == "" || len(record.Id) > maxIDBytes || strings.Contains(record.Id, "/"):
		return agents.Invalid("an id has from 1 to %d bytes, and no slash", maxIDBytes)
	case !strings.HasSuffix(record.Physician, "@"+record.Site) || len(record.Physician) > maxIDBytes:
		return agents.Invalid("the physician must be one of this site's people, as NAME@%s", record.Site)
	case proto.Size(record) > maxCaseBytes:
		return agents.Invalid("a case has at most %d KiB", maxCaseBytes>>10)
	}
	return nil
}
