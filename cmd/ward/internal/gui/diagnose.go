package gui

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/internal/support/text"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

type diagnosisView struct {
	Case      openCase
	Question  string
	Questions []string
	// Suggestions are the answers that classifiers gave. None is filled in: the diagnosis is the clinician's.
	Suggestions []string
	// Run are the classifiers that the person has run on the case, with their answers if the session still has them.
	Run []answer
}

func (diagnosisView) Scale() []string { return []string{"1", "2", "3", "4", "5"} }

func (v *visit) diagnose(c openCase) error {
	view := diagnosisView{Case: c, Question: v.question()}
	listings, err := v.desk.FindFor(v.ctx, c.Name)
	view.Questions = questionsOf(listings)
	given := v.session.latestAnswers(c.Name, view.Question, listings).Given
	for _, run := range ranked(listings, func(l *pb.Listing) bool { return l.HasRun && l.Classifier.Question == view.Question }) {
		row := answer{classifier: run}
		if i := slices.IndexFunc(given, func(a answer) bool { return a.ID == run.ID }); i >= 0 {
			row.Prediction = given[i].Prediction
			view.Suggestions = append(view.Suggestions, row.Answer)
		}
		view.Run = append(view.Run, row)
	}
	slices.Sort(view.Suggestions)
	view.Suggestions = slices.Compact(view.Suggestions)
	var failure error
	if v.posted() {
		if failure = v.followUp(view); failure == nil {
			return v.goTo(address("/case", "id", c.Name, "question", view.Question))
		}
	}
	return v.show("diagnosis", c.title(), view, cmp.Or(failure, err))
}

// scores reads a field "score SITE/NAME" for each classifier in the field "rated".
func (v *visit) scores() (clinician.Scores, error) {
	scores := clinician.Scores{}
	for _, id := range v.form["rated"] {
		chosen := v.typed("score " + id)
		if chosen == "" {
			continue
		}
		score, err := strconv.ParseUint(chosen, 10, 32)
		if err != nil {
			return nil, mistake("a rating is from 1 to 5")
		}
		scores[id] = uint32(score)
	}
	return scores, nil
}

func (v *visit) followUp(view diagnosisView) error {
	c, question := view.Case, view.Question
	scores, err := v.scores()
	if err != nil {
		return err
	}
	finding := v.typed("finding")
	// The page shows answers with a capital. Typed like that, one would become a second diagnosis to learn.
	if i := slices.IndexFunc(view.Suggestions, func(known string) bool { return capital(known) == finding }); i >= 0 {
		finding = view.Suggestions[i]
	}
	ratings := text.Count(len(scores), "rating")
	var done string
	switch {
	case len(scores) == 0:
		done = "The diagnosis is recorded."
		err = v.desk.Diagnose(v.ctx, c.Name, clinician.FollowUp{Fields: map[string]string{question: finding}})
	case c.Validated && finding == c.Fields[question]:
		// Someone who may not change the case may still rate.
		done = "Recorded " + ratings + "."
		err = v.desk.Rate(v.ctx, c.Name, scores)
	default:
		done = "The diagnosis is recorded, with " + ratings + "."
		err = v.desk.Diagnose(v.ctx, c.Name, clinician.FollowUp{Fields: map[string]string{question: finding}, Scores: scores})
	}
	if isRefusal(err) && len(scores) > 0 {
		refused := *v.explain(err)
		refused.Text += " You can try again without ratings."
		return &refused
	}
	if err != nil {
		return err
	}
	v.session.tell(notice{Text: done})
	v.tellOfUncounted(c.Name, scores)
	return nil
}

func (v *visit) tellOfUncounted(caseName string, scores clinician.Scores) {
	if len(scores) == 0 {
		return
	}
	listings, _ := v.desk.FindFor(v.ctx, caseName) // The ratings are recorded, whatever comes of this.
	for _, rated := range ranked(listings, (*pb.Listing).GetRatingUncounted) {
		if scores[rated.ID] != 0 {
			v.session.tell(notice{Text: "Your rating of " + rated.Name + " is kept, but does not count towards its reputation.", Warning: true})
		}
	}
}
