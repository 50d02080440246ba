package clinician

import (
	"context"
	"strings"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

func (d *Desk) cases(ctx context.Context, site string) (rpc.CaseServiceClient, error) {
	return agents.Dial(ctx, d.node, site, agents.Database, rpc.NewCaseServiceClient)
}

// List returns a page of this site's cases that the person may read. The id of one that is
// anonymised is its pseudonym, by which [Desk.Load] can open it.
func (d *Desk) List(ctx context.Context, request *pb.ListCasesRequest) (*pb.ListCasesResponse, error) {
	database, err := d.cases(ctx, d.node.Site)
	if err != nil {
		return nil, err
	}
	return database.ListCases(ctx, request)
}

// Field returns a case's value for a field, whose name may be spelt as in a file's heading.
func Field(record *pb.Case, name string) string { return record.GetFields()[field.Name(name)] }

// BreakGlass opens a case in an emergency. The reason is for whoever reviews that.
func (d *Desk) BreakGlass(ctx context.Context, name, reason string) (*pb.Case, error) {
	if strings.TrimSpace(reason) == "" {
		return nil, agents.Invalid("say what the emergency is")
	}
	return d.Load(ctx, &pb.ReadCaseRequest{Id: name, Purpose: "emergency", Justification: reason})
}

// Accesses says who has asked for a case, newest first. [DescribeAccess] words each one.
func (d *Desk) Accesses(ctx context.Context, name string) (*pb.ListAccessesResponse, error) {
	site, id := d.split(name)
	database, err := d.cases(ctx, site)
	if err != nil {
		return nil, err
	}
	return database.ListAccesses(ctx, &pb.ListAccessesRequest{Id: id})
}

// deed is an operation in plain words, as it was asked for and as it was done.
type deed struct{ asked, done string }

var deeds = map[string]deed{
	"read":          {"open it", "opened it"},
	"create":        {"import it", "imported it"},
	"update":        {"change it", "changed it"},
	"manage":        {"change its visibility, physician or age", "changed its visibility, physician or age"},
	"reassign":      {"give it another physician", "gave it another physician"},
	"refer":         {"refer it to another hospital's classifier", "referred it to another hospital's classifier"},
	"lend":          {"lend it", "lent it"},
	"withdraw":      {"withdraw it", "withdrew it"},
	"list_accesses": {"see who has opened it", "looked at who has opened it"},
	"end_grants":    {"end its loans", "ended its loans"},
}

// DescribeAccess says what someone did with a case, as in "opened it, anonymised".
func DescribeAccess(a *pb.Access) string {
	what, known := deeds[a.Operation]
	switch {
	case !known:
		what = deed{a.Operation + " it", "was allowed to " + a.Operation + " it"}
	case a.InList:
		what = deed{"see it in a list", "saw it in a list"}
	case a.Operation == "read" && a.Purpose == "training":
		what = deed{"borrow it for training", "borrowed it for training"}
	case a.Operation == "read" && a.Purpose == "research":
		what = deed{"open it for research", "opened it for research"}
	}
	words := what.done
	if !a.Allowed {
		words = "was not allowed to " + what.asked
	}
	if a.Emergency {
		words += " in an emergency"
	}
	if a.Form != pb.Form_FORM_UNSPECIFIED {
		words += ", anonymised"
	}
	if a.Lent {
		words += ", on loan"
	}
	return words
}
