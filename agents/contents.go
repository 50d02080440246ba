package agents

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// AdultAge is the age from which a case no longer counts as a child's in a classifier's contents.
const AdultAge = 18

// RoundAccuracy rounds down an accuracy that was measured on so many cases. An exact
// fraction would give away its denominator, and how one added case was answered.
func RoundAccuracy(accuracy float64, cases int) float64 {
	steps := 100.0
	if cases < 200 {
		steps = 20
	}
	return math.Floor(accuracy*steps+1e-9) / steps
}

// Upgrade brings up to date a description that has no contents, since it was made before
// loans were recorded. It rounds the figures, assumes the worst of what went in, and
// reports whether it changed anything.
func Upgrade(c *pb.Classifier) bool {
	if c.Contents != nil {
		return false
	}
	total := 0
	for site, count := range c.Cases {
		total += int(count)
		c.Cases[site] = Band(int(count))
	}
	c.Accuracy = RoundAccuracy(c.Accuracy, total)
	c.Contents = &pb.Contents{Untraced: true, ChildrenFrom: Lenders(c)}
	if c.Scope != pb.Scope_SCOPE_GLOBAL {
		c.Contents.PrivateFrom = []string{c.Ref.GetSite()}
	}
	return true
}

// Lenders returns, in order, the sites whose cases went into a classifier.
func Lenders(c *pb.Classifier) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.Cases)), func(site string) bool { return c.Cases[site] == 0 })
}

// DescribeContents lists what a classifier holds that may keep it from travelling, as
// "private cases, children's cases". It returns "" if there is nothing.
func DescribeContents(c *pb.Classifier) string {
	contents := c.GetContents()
	if contents.GetUntraced() {
		return "cases that were not recorded"
	}
	var held []string
	if len(contents.GetPrivateFrom()) > 0 {
		held = append(held, "private cases")
	}
	if len(contents.GetChildrenFrom()) > 0 {
		held = append(held, "children's cases")
	}
	if contents.GetHomeFields() {
		held = append(held, "fields that stay at home")
	}
	return strings.Join(held, ", ")
}

// RefuseMissingClassifier refuses an access to a classifier that does not exist. It asks the
// PDP about a stand-in, so that the attempt is logged, and takes as long as any refusal.
func (n *Node) RefuseMissingClassifier(ctx context.Context, guard *pep.Guard, operation string, ref *pb.ClassifierRef) error {
	request := n.OnClassifier(operation, &pb.Classifier{Ref: ref, Scope: pb.Scope_SCOPE_LOCAL})
	request.Resource.Attributes["missing"] = true
	return Missing(guard.Enforce(ctx, request))
}
