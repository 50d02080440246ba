package gui

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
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

func (c classifier) TrainedOn() string {
	var counts []string
	for _, site := range slices.Sorted(maps.Keys(c.Classifier.Cases)) {
		counts = append(counts, agents.DescribeCount(c.Classifier.Cases[site])+" from "+capital(site))
	}
	return strings.Join(counts, ", ")
}

// merit is below any other's for a classifier that must be built again, since it cannot be asked.
func (c classifier) merit() float64 {
	if c.GetClassifier().GetStale() {
		return -1
	}
	return agents.Merit(c.Listing)
}

// ranked returns the wanted ones, best first.
func ranked(listings []*pb.Listing, wanted func(*pb.Listing) bool) (found []classifier) {
	for _, listing := range listings {
		if wanted(listing) {
			found = append(found, classifierOf(listing))
		}
	}
	slices.SortStableFunc(found, func(a, b classifier) int { return cmp.Compare(b.merit(), a.merit()) })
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

func (v *visit) question() string { return cmp.Or(v.asked("question"), usualQuestion) }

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

// answers are what the classifiers said of a case. They are shown only beside a fresh reading of it.
type answers struct {
	caseName, question string
	At                 time.Time
	// Given are best first.
	Given, Failed []answer
}

type answer struct {
	classifier
	*pb.Prediction
	Failure string
}

// Agreeing counts those that gave the same answer as the best.
func (a answers) Agreeing() (count int) {
	for _, given := range a.Given {
		if given.Answer == a.Given[0].Answer {
			count++
		}
	}
	return count
}

func (s *session) keepAnswers(kept answers) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers = slices.Insert(s.answers[:min(len(s.answers), maxAnswers-1)], 0, kept)
}

// latestAnswers leaves out those of classifiers that are no longer listed, and brings the reputations up to date.
func (s *session) latestAnswers(caseName, question string, listings []*pb.Listing) answers {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.answers, func(a answers) bool { return a.caseName == caseName && a.question == question })
	if i < 0 {
		return answers{}
	}
	latest := s.answers[i]
	latest.Given = nil
	for _, given := range s.answers[i].Given {
		now := agents.Listed(listings, given.Classifier.Ref)
		if now.GetClassifier().GetBuild() == given.Classifier.Build {
			given.Listing = now
			latest.Given = append(latest.Given, given)
		}
	}
	return latest
}

type caseView struct {
	Case openCase
	classifiersView
	Answers answers
}

// askClassifiers is a case's first page: its record, beside the classifiers and their answers.
func (v *visit) askClassifiers(c openCase) error {
	view := caseView{Case: c}
	view.Question = v.question()
	var failure error
	if v.posted() {
		if failure = v.classify(c.Name, view.Question); failure == nil {
			return v.goTo(address("/case", "id", c.Name, "question", view.Question))
		}
	}
	// The record is still shown when the classifiers cannot be found.
	listings, err := v.desk.Find(v.ctx, "")
	if err == nil {
		view.Questions, view.Answers = questionsOf(listings), v.session.latestAnswers(c.Name, view.Question, listings)
	}
	view.Classifiers = ranked(listings, func(l *pb.Listing) bool {
		// Another hospital's case can be classified only with public classifiers.
		return l.Classifier.Question == view.Question && !l.Classifier.Stale && (l.Classifier.Public || c.Site == v.node.Site)
	})
	view.Classifiers = view.Classifiers[:min(len(view.Classifiers), agents.MaxChosen)]
	return v.show("case", c.title(), view, cmp.Or(failure, err))
}

func (v *visit) classify(caseName, question string) error {
	if len(v.form["with"]) == 0 {
		return mistake("choose at least one classifier")
	}
	results, err := v.desk.Classify(v.ctx, clinician.Question{Case: caseName, Field: question, With: v.form["with"]})
	if err != nil {
		return err
	}
	got := answers{caseName: caseName, question: question, At: v.now()}
	for _, result := range results {
		one := answer{classifier: classifierOf(result.Listing), Prediction: result.Prediction}
		if result.Prediction == nil {
			one.Failure = sentence(agents.WithoutRules(result.Failure))
			got.Failed = append(got.Failed, one)
		} else {
			got.Given = append(got.Given, one)
		}
	}
	v.session.keepAnswers(got)
	return nil
}
