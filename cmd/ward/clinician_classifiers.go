package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/support/text"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// describeAccuracy shows no decimals, since an accuracy is rounded before it is published.
func describeAccuracy(c *pb.Classifier) string { return fmt.Sprintf("%.0f%%", 100*c.Accuracy) }

func describeReputation(listing *pb.Listing) string {
	return fmt.Sprintf("%.2f (%s)", listing.Reputation, text.Count(int(listing.Ratings), "rating"))
}

func newDeskSitesCommand() *cobra.Command {
	return atDesk("sites", "List the network's hospitals and their agents", cobra.NoArgs, func(s sitting) error {
		nodes, err := s.Nodes(s.ctx)
		if err != nil {
			return err
		}
		var rows [][]string
		for _, node := range nodes {
			rows = append(rows, []string{node.Site, strings.Join(slices.Sorted(maps.Keys(node.Agents)), ", ")})
		}
		return printTable(s.cmd, rows)
	})
}

func newDeskFindCommand() *cobra.Command {
	return atDesk("find [FIELD]", "List the classifiers, or those that predict a field", cobra.MaximumNArgs(1), func(s sitting) error {
		listings, err := s.Find(s.ctx, strings.Join(s.args, ""))
		if err != nil || len(listings) == 0 {
			return s.done(err, "no classifier was found")
		}
		rows := [][]string{{"CLASSIFIER", "PREDICTS", "KIND", "ACCURACY", "REPUTATION", "CASES", "HOLDS"}}
		for _, listing := range listings {
			c := listing.Classifier
			kind := agents.ScopeName(c.Scope) + ", " + agents.Visibility(c.Public)
			if c.Stale {
				kind += ", to be built again"
			}
			rows = append(rows, []string{s.node.ClassifierID(c.Ref), c.Question, kind, describeAccuracy(c), describeReputation(listing), agents.DescribeCases(c), agents.DescribeContents(c)})
		}
		return printTable(s.cmd, rows)
	})
}

func newDeskTrainCommand() *cobra.Command {
	request, scope := new(pb.BuildRequest), "local"
	cmd := atDesk("train NAME FIELD", "Have a classifier built that predicts a field", cobra.ExactArgs(2), func(s sitting) error {
		request.Name, request.Question, request.Scope = s.args[0], s.args[1], pb.Scope(pb.Scope_value["SCOPE_"+strings.ToUpper(scope)])
		built, err := s.Train(s.ctx, request)
		if err != nil {
			return err
		}
		for _, site := range slices.Sorted(maps.Keys(built.Absent)) {
			s.cmd.PrintErrln(text.Safe("left out " + site + ": " + built.Absent[site]))
		}
		if held := agents.DescribeContents(built.Classifier); held != "" && built.Classifier.Public {
			s.cmd.PrintErrln("it holds " + held + ", so the policy may keep it from other hospitals")
		}
		return printLine(s.cmd, "built %s from the cases of %s; accuracy %s", request.Name, agents.DescribeCases(built.Classifier), describeAccuracy(built.Classifier))
	})
	cmd.Flags().Var(config.Choice(&scope, "local", "global", "specific"), "scope", "train on this hospital's cases, everyone's public ones, or both: `local|global|specific`")
	cmd.Flags().BoolVar(&request.Public, "public", false, "let other hospitals use it; a global one always is")
	cmd.Flags().BoolVar(&request.AdultsOnly, "adults-only", false, "leave out the cases of children, and of unknown age")
	cmd.Flags().StringSliceVar(&request.Without, "without", nil, "the `SITES` not to borrow from")
	cmd.Flags().StringSliceVar(&request.Features, "from", nil, "the `FIELDS` to predict from (default all that are lent, but for diagnosis)")
	return cmd
}

func newDeskRetireCommand() *cobra.Command {
	return atDesk("retire CLASSIFIER", "Remove a classifier from the network", cobra.ExactArgs(1), func(s sitting) error {
		return s.done(s.Retire(s.ctx, s.args[0]), "retired %s", s.args[0])
	})
}

func newDeskClassifyCommand() *cobra.Command {
	var with []string
	cmd := atDesk("classify CASE FIELD", "Ask classifiers for a field of a case, best first", cobra.ExactArgs(2), func(s sitting) error {
		results, err := s.Classify(s.ctx, clinician.Question{Case: s.args[0], Field: s.args[1], With: with})
		if err != nil {
			return err
		}
		rows := [][]string{{"ANSWER", "CHANCE", "CLASSIFIER", "ACCURACY", "REPUTATION"}}
		for _, result := range results {
			c := result.Listing.Classifier
			if result.Prediction == nil {
				s.cmd.PrintErrln(text.Safe(s.node.ClassifierID(c.Ref) + " did not run: " + result.Failure))
				continue
			}
			if missing := result.Prediction.Missing; len(missing) > 0 {
				s.cmd.PrintErrln(text.Safe(s.node.ClassifierID(c.Ref) + " had to do without " + text.List(missing)))
			}
			rows = append(rows, []string{result.Prediction.Answer, percent(result.Prediction.Probability), s.node.ClassifierID(c.Ref), describeAccuracy(c), describeReputation(result.Listing)})
		}
		if len(rows) == 1 {
			return failedf("no classifier gave an answer")
		}
		return printTable(s.cmd, rows)
	})
	cmd.Flags().StringSliceVar(&with, "with", nil, "the `CLASSIFIERS` to ask (default all that predict the field)")
	return cmd
}

func readScores(args []string) (clinician.Scores, error) {
	given, err := pairs(args, "CLASSIFIER=SCORE")
	scores := clinician.Scores{}
	for classifier, word := range given {
		score, err := strconv.ParseUint(word, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("the score for %s is not a whole number from 1 to 5", text.Quote(classifier))
		}
		scores[classifier] = uint32(score)
	}
	return scores, err
}

// noteUncounted says which of the ratings that were just given the policy leaves out of a reputation.
func noteUncounted(s sitting, name string, scores clinician.Scores) {
	if len(scores) == 0 {
		return
	}
	listings, _ := s.FindFor(s.ctx, name) // The ratings are recorded, whether or not this works.
	for _, listing := range listings {
		if id := s.node.ClassifierID(listing.Classifier.Ref); listing.RatingUncounted && scores[id] > 0 {
			s.cmd.PrintErrln(text.Safe("your rating of " + id + " does not count towards its reputation"))
		}
	}
}

func newDeskDiagnoseCommand() *cobra.Command {
	var ratings []string
	cmd := atDesk("diagnose CASE FIELD=VALUE...", "Record a confirmed diagnosis, and rate the classifiers", cobra.MinimumNArgs(2), func(s sitting) (err error) {
		var followUp clinician.FollowUp
		if followUp.Fields, err = pairs(s.args[1:], "FIELD=VALUE"); err != nil {
			return err
		}
		if followUp.Scores, err = readScores(ratings); err != nil {
			return err
		}
		if err := s.Diagnose(s.ctx, s.args[0], followUp); err != nil {
			return err
		}
		noteUncounted(s, s.args[0], followUp.Scores)
		return printLine(s.cmd, "recorded the diagnosis of %s, and %s", s.args[0], text.Count(len(followUp.Scores), "rating"))
	})
	cmd.Example = "  ward agent clinician diagnose c7 diagnosis=glioblastoma --rate tumour-type=5"
	cmd.Flags().StringSliceVar(&ratings, "rate", nil, "`CLASSIFIER=SCORE`, from 1 to 5, for one that you ran on it")
	return cmd
}

func newDeskRateCommand() *cobra.Command {
	return atDesk("rate CASE CLASSIFIER=SCORE...", "Rate, from 1 to 5, classifiers that you ran on a diagnosed case", cobra.MinimumNArgs(2), func(s sitting) error {
		scores, err := readScores(s.args[1:])
		if err != nil {
			return err
		}
		if err := s.Rate(s.ctx, s.args[0], scores); err != nil {
			return err
		}
		noteUncounted(s, s.args[0], scores)
		return printLine(s.cmd, "recorded %s", text.Count(len(scores), "rating"))
	})
}
