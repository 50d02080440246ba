package clinician

import (
	"context"

	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// FindFor lists the classifiers, each with whether the person has run and rated it on a case.
func (d *Desk) FindFor(ctx context.Context, name string) ([]*pb.Listing, error) {
	found, err := d.node.Directory().FindClassifiers(ctx, &pb.FindClassifiersRequest{Case: d.caseRef(name)})
	return found.GetListings(), err
}
