package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"golang.org/x/text/unicode/norm"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	maxIDBytes   = 200
	maxCaseBytes = 256 << 10
)

type updating = agents.Way[*pb.UpdateCaseRequest, *pb.UpdateCaseResponse]

func (a *agent) update(ctx context.Context, request *pb.UpdateCaseRequest) (agents.Permitted[*pb.UpdateCaseResponse], error) {
	stored, err := a.lookUp(request.Id)
	if err != nil {
		return nil, err
	}
	changed, err := a.judgeUpdate(ctx, stored, request)
	onlyPhysician := request.Physician != nil && request.Public == nil && request.Validated == nil && len(request.Fields) == 0
	if onlyPhysician && errors.Is(err, pep.ErrDenied) {
		changed, err = a.judgeReassignment(ctx, stored, request, err)
	}
	if err != nil {
		return nil, err
	}
	if changed.Physician != stored.Physician {
		if err := a.checkPhysician(ctx, physicians{}, changed); err != nil {
			return nil, err
		}
	}
	return func(ctx context.Context) (*pb.UpdateCaseResponse, error) {
		return &pb.UpdateCaseResponse{}, a.replace(ctx, change{stored, changed})
	}, nil
}

// judgeUpdate returns the case as the request would leave it, if the caller may do all of that.
func (a *agent) judgeUpdate(ctx context.Context, stored *pb.Case, request *pb.UpdateCaseRequest) (*pb.Case, error) {
	if err := a.enforce(ctx, "update", stored, nil); err != nil {
		return nil, err
	}
	// These decide who else may see the case, so a lent right to update must not reach them.
	if request.Public != nil || request.Physician != nil || setsAge(request.Fields) {
		if err := a.enforce(ctx, "manage", stored, nil); err != nil {
			return nil, err
		}
	}
	// This comes first, or whether the result is too big would tell the length of a hidden field.
	if err := a.refuseUnseen(ctx, stored, request.Fields); err != nil {
		return nil, err
	}
	return applied(stored, request)
}

// judgeReassignment is for a caller whose update of the physician has met a refusal, which stands unless they may reassign the case.
func (a *agent) judgeReassignment(ctx context.Context, stored *pb.Case, request *pb.UpdateCaseRequest, refusal error) (*pb.Case, error) {
	allowed, err := a.mayReassign(ctx, stored)
	if !allowed {
		return nil, cmp.Or(err, refusal)
	}
	return applied(stored, request)
}

func applied(stored *pb.Case, request *pb.UpdateCaseRequest) (*pb.Case, error) {
	if stored.Withdrawn {
		return nil, agents.Conflict("the case is withdrawn")
	}
	changed := proto.CloneOf(stored)
	changed.Public = *cmp.Or(request.Public, &stored.Public)
	changed.Validated = *cmp.Or(request.Validated, &stored.Validated)
	changed.Physician = *cmp.Or(request.Physician, &stored.Physician)
	return changed, fill(changed, request.Fields)
}

// refuseUnseen keeps a caller from changing what the policy does not let them read. One who does not
// read the case whole may set only a field that may go out, and only if it is empty or they see its
// value. Any other is refused even if it is empty, or the answer would tell which the case has.
func (a *agent) refuseUnseen(ctx context.Context, stored *pb.Case, fields map[string]string) error {
	if len(fields) == 0 {
		return nil
	}
	seen, err := release(ctx, a.guard, stored, access.Attributes{"part_of": "update"})
	if err != nil && !errors.Is(err, pep.ErrDenied) {
		return err
	}
	if err == nil && seen.Form == pb.Form_FORM_UNSPECIFIED {
		return nil
	}
	for _, heading := range slices.Sorted(maps.Keys(fields)) {
		name := field.Name(heading)
		if !slices.Contains(a.fieldsOut, name) || seen.GetFields()[name] != stored.Fields[name] {
			return connect.NewError(connect.CodePermissionDenied, fmt.Errorf("you cannot see this case's %s, so you cannot change it", text.Quote(name)))
		}
	}
	return nil
}

func setsAge(fields map[string]string) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(fields)), func(heading string) bool { return field.Name(heading) == "age" })
}

func (a *agent) UpdateCase(ctx context.Context, request *pb.UpdateCaseRequest) (*pb.UpdateCaseResponse, error) {
	return updating(a.update).Call(ctx, request)
}

func (a *agent) WithdrawCase(ctx context.Context, request *pb.WithdrawCaseRequest) (*pb.WithdrawCaseResponse, error) {
	stored, err := a.lookUp(request.Id)
	if err != nil {
		return nil, err
	}
	if err := a.enforce(ctx, "withdraw", stored, nil); err != nil {
		return nil, err
	}
	// The id stays, so that importing an old spreadsheet does not bring the case back.
	marker := &pb.Case{Id: stored.Id, Site: stored.Site, Physician: stored.Physician, Withdrawn: true}
	if err := a.replace(ctx, change{stored, marker}); err != nil {
		return nil, err
	}
	if err := a.endGrants(ctx, stored.Id); err != nil {
		// The case is gone, so the withdrawal has succeeded. The round tries again, and logs why it cannot.
		a.wake.Soon()
	}
	return &pb.WithdrawCaseResponse{}, nil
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
