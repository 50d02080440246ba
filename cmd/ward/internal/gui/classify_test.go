package gui

import (
	"slices"
	"testing"

	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func TestAClassifierThatMustBeBuiltAgainIsListedLast(t *testing.T) {
	listing := func(name string, accuracy float64, stale bool) *pb.Listing {
		return &pb.Listing{Classifier: &pb.Classifier{Ref: &pb.ClassifierRef{Name: name}, Accuracy: accuracy, Stale: stale}}
	}
	listings := []*pb.Listing{listing("stale", 1, true), listing("poor", 0, false), listing("good", 0.9, false)}
	var names []string
	for _, c := range ranked(listings, func(*pb.Listing) bool { return true }) {
		names = append(names, c.Name)
	}
	if want := []string{"good", "poor", "stale"}; !slices.Equal(names, want) {
		t.Errorf("got %q, want %q", names, want)
	}
}
