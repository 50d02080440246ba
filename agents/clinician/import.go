package clinician

import (
	"context"
	"fmt"
	"io"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/internal/support/text"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// Import adds cases to this site's database, and returns the ids that were there already.
func (d *Desk) Import(ctx context.Context, request *pb.ImportCasesRequest) (existing []string, err error) {
	reply, err := d.importCases(ctx, request)
	return reply.GetExisting(), err
}

func (d *Desk) importCases(ctx context.Context, request *pb.ImportCasesRequest) (*pb.ImportCasesResponse, error) {
	database, err := d.database(ctx, d.node.Site)
	if err != nil {
		return nil, err
	}
	return database.ImportCases(ctx, request)
}

// SheetError is within the error for a file that cannot be read as cases.
type SheetError struct{ error }

// Imported is what came of importing a file.
type Imported struct {
	Added, Updated int
	// Left is the number of cases whose ids were taken, and which are as they were.
	Left int
	// WithoutAge is the number of those added or updated for which the file has no age that the policy can read.
	WithoutAge int
	// Warnings say which cases those two are, in words for the person.
	Warnings []string
}

// ImportSheet imports all of a CSV file's cases, or none.
func (d *Desk) ImportSheet(ctx context.Context, sheet Sheet, file io.Reader) (Imported, error) {
	cases, err := sheet.Read(file)
	if err != nil {
		return Imported{}, agents.Invalid("%w; nothing was imported", SheetError{err})
	}
	reply, err := d.importCases(ctx, &pb.ImportCasesRequest{Cases: cases, AllNew: sheet.IDPrefix != "", Update: sheet.Update})
	if err != nil {
		return Imported{}, err
	}
	done := Imported{Updated: len(reply.Updated), Left: len(reply.Existing), WithoutAge: len(reply.WithoutAge)}
	done.Added = len(cases) - done.Updated - done.Left
	if done.Left > 0 {
		why := "their ids are taken"
		if sheet.Update {
			why = "they are withdrawn, or you may not update them"
		}
		done.Warnings = append(done.Warnings, fmt.Sprintf("left as they are, since %s: %s", why, text.List(reply.Existing)))
	}
	if done.WithoutAge > 0 {
		done.Warnings = append(done.Warnings, fmt.Sprintf(`the file has no number in a column "age" for %s: %s. The policy may keep a case of unknown age from other hospitals, and from their training`,
			text.Count(done.WithoutAge, "case"), text.List(reply.WithoutAge)))
	}
	return done, nil
}
