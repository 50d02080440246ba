package gui

import (
	"cmp"
	"slices"

	"github.com/wardpolicy/ward/agents"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	usualQuestion = "diagnosis"
	// maxAnswers is how many of a person's latest questions keep their answers.
	maxAnswers = 10
)

// classifier is a listing, ready to show.
type classifier struct {
	*pb.Listing
	// ID is SITE/NAME, as the desk takes it.
	ID, Name, Site string
}

func classifierOf(listing *pb.Listing) classifier {
	ref := listing.GetClassifier().GetRef()
	return classifier{listing, ref.GetSite() + "/" + ref.GetName(), ref.GetName(), ref.GetSite()}
}

// Stars is the reputation on the scale of the ratings, from 1 to 5.
func (c classifier) Stars() float64 { return 1 + 4*c.Reputation }

func (c classifier) TrainedOn() string { return agents.DescribeCases(c.Classifier) }

// ranked returns the wanted ones, best first.
func ranked(listings []*pb.Listing, wanted func(*pb.Listing) bool) (found []classifier) {
	for _, listing := range listings {
		if wanted(listing) {
			found = append(found, classifierOf(listing))
		}
	}
	slices.SortStableFunc(found, func(a, b classifier) int { return cmp.Compare(agents.Merit(b.Listing), agents.Merit(a.Listing)) })
	return found
}

// questionsOf returns the usual question, and then each other that a classifier answers.
func questionsOf(listings []*pb.Listing) []string {
	var others []string
	for _, listing := range listings {
		if question := listing.GetClassifier().GetQuestion(); question != usualQuestion {
			others = append(others, question)
		}
	}
	slices.Sort(others)
	return append([]string{usualQuestion}, slices.Compact(others)...)
}

type classifiersView struct {
	Question    string
	Questions   []string
	Classifiers []classifier
}

func (v *visit) listClassifiers() error {
	listings, err := v.desk.Find(v.ctx, "")
	if err != nil {
		return err
	}
	view := classifiersView{Question: v.asked("question"), Questions: questionsOf(listings)}
	view.Classifiers = ranked(listings, func(l *pb.Listing) bool { return view.Question == "" || l.Classifier.Question == view.Question })
	return v.show("classifiers", "Classifiers", view, nil)
}
