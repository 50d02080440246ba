package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"
	"golang.org/x/text/unicode/norm"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func (a *agent) ImportCases(ctx context.Context, request *pb.ImportCasesRequest) (*pb.ImportCasesResponse, error) {
	records, err := a.readImport(ctx, request.Cases)
	if err != nil {
		return nil, err
	}
	changes := make([]*change, len(records))
	deciding, untilRefused := errgroup.WithContext(ctx)
	deciding.SetLimit(atOnce)
	for i, record := range records {
		deciding.Go(func() (err error) {
			changes[i], err = a.judgeImport(untilRefused, request, record)
			return err
		})
	}
	if err := deciding.Wait(); err != nil {
		return nil, err
	}

	importer, _ := pep.SubjectFromContext(ctx)
	reply, known, seen := new(pb.ImportCasesResponse), physicians{}, map[string]bool{}
	var accepted []change
	for i, record := range records {
		c := changes[i]
		switch isLeft := c == nil || seen[record.Id]; {
		case isLeft && request.AllNew && !request.Update:
			return nil, agents.Conflict(fmt.Sprintf("the id %q is taken, so nothing was imported", record.Id))
		case isLeft:
			reply.Existing = append(reply.Existing, record.Id)
			continue
		case c.judged != nil:
			reply.Updated = append(reply.Updated, record.Id)
		case record.Physician != importer.ID:
			if err := a.checkPhysician(ctx, known, record); err != nil {
				return nil, err
			}
		}
		if _, hasAge := readAge(record.Fields["age"]); !hasAge {
			reply.WithoutAge = append(reply.WithoutAge, record.Id)
		}
		seen[record.Id] = true
		accepted = append(accepted, *c)
	}
	return reply, a.replace(ctx, accepted...)
}

// readImport returns the cases as they would be stored.
func (a *agent) readImport(ctx context.Context, given []*pb.Case) ([]*pb.Case, error) {
	if len(given) == 0 {
		return nil, agents.Invalid("there are no cases to import")
	}
	importer, _ := pep.SubjectFromContext(ctx)
	records := make([]*pb.Case, len(given))
	for i, c := range given {
		records[i] = &pb.Case{Id: norm.NFC.String(c.Id), Site: a.node.Site, Physician: cmp.Or(c.Physician, importer.ID), Public: c.Public, Validated: c.Validated}
		if err := fill(records[i], c.Fields); err != nil {
			return nil, agents.Invalid("case %d: %s", i+1, agents.Reason(err))
		}
	}
	return records, nil
}

// judgeImport returns what importing a case changes, or nil if its id is taken and that case stays as it is.
func (a *agent) judgeImport(ctx context.Context, request *pb.ImportCasesRequest, record *pb.Case) (*change, error) {
	if err := a.enforce(ctx, "create", record, nil); err != nil {
		return nil, err
	}
	stored, err := cases.Get(a.state.Now(), record.Id)
	switch {
	case err != nil:
		return nil, err
	case stored == nil:
		return &change{with: record}, nil
	case !request.Update || stored.Withdrawn:
		return nil, nil
	}
	changed, err := a.judgeUpdate(ctx, stored, &pb.UpdateCaseRequest{Fields: record.Fields})
	if errors.Is(err, pep.ErrDenied) || connect.CodeOf(err) == connect.CodePermissionDenied {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	for name, value := range record.Fields {
		if held := stored.Fields[name]; request.AllNew && name != "age" && held != "" && held != value {
			return nil, agents.Conflict(fmt.Sprintf("case %q has another %s than the row with that number, which may be another patient's, so nothing was imported", record.Id, name))
		}
	}
	return &change{stored, changed}, nil
}
