package demo

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// stage is the network, its people, and the things that they do in the story.
type stage struct {
	narrator
	ctx    context.Context
	config Config

	hospitals                                  []*hospital.Hospital
	birmingham, barcelona, valencia, edinburgh *hospital.Hospital
	ada, ben, cy, nuria, ines, pau, isla       person
	// signedIn are the names of those who have a password, by site.
	signedIn map[string][]string
	// The ids of the cases that the story follows.
	iris, child, archived, withdrawing, moira string
	// began is when the latest act did.
	began time.Time
}

// person is someone who has signed in at their hospital's desk.
type person struct {
	*hospital.Hospital
	id  string
	ctx context.Context
}

func (s *stage) signIn(at *hospital.Hospital, name string) (p person) {
	s.do(func() (err error) {
		p = person{Hospital: at, id: name + "@" + at.Site}
		s.signedIn[at.Site] = append(s.signedIn[at.Site], name)
		p.ctx, err = at.SignIn(s.ctx, name)
		return err
	})
	return p
}

// act is something that a person does, and that must succeed.
func (s *stage) act(who person, what string, do func() error) {
	s.began = time.Now()
	s.fact("act", "%s %s", who.id, what)
	s.do(do)
}

// refused is something that they try, and that must be refused.
func (s *stage) refused(who person, what string, try func() error) {
	s.act(who, what, func() error {
		err := try()
		if connect.CodeOf(err) != connect.CodePermissionDenied {
			return fmt.Errorf("%s %s, and was not refused: %v", who.id, what, err)
		}
		s.fact("told", "%s", agents.Reason(err))
		return nil
	})
}

// logged shows a hospital's last decision on an operation since the latest act began,
// and holds it to the story. The resource is TYPE/ID.
func (s *stage) logged(at *hospital.Hospital, operation, resource string, want access.Reason) {
	s.do(func() error {
		records, err := at.Decisions(s.ctx, audit.Filter{Resource: resource, Since: s.began.Truncate(time.Microsecond)})
		records = slices.DeleteFunc(records, func(r *audit.Record) bool { return r.Request.Operation != operation })
		if err != nil || len(records) == 0 {
			return fmt.Errorf("%s logged no %s of %s: %v", at.Site, operation, resource, err)
		}
		decision := records[len(records)-1].Decision
		verdict := "DENIED"
		if decision.Allowed {
			verdict = "ALLOWED"
		}
		s.fact(verdict, "%s: %s %s, level %s: %s", at.Site, operation, resource, decision.Level, strings.TrimSpace(string(decision.Reason)+" "+decision.Rule))
		for _, obligation := range decision.Obligations {
			s.fact("must", "%s", strings.TrimSuffix(obligation.Action+" "+obligation.Parameters.String(), " {}"))
		}
		s.expect(decision.Reason == want, "the reason was %s, not %s", decision.Reason, want)
		return nil
	})
}

// admit adds a patient, under another id if an earlier run has taken theirs.
func (s *stage) admit(by person, record *pb.Case) (id string) {
	s.do(func() error {
		for first, run := record.Id, 2; ; run++ {
			if existing, err := by.Desk.Import(by.ctx, &pb.ImportCasesRequest{Cases: []*pb.Case{record}}); len(existing) == 0 {
				return err
			}
			record.Id = fmt.Sprint(first, "-", run)
		}
	})
	return record.Id
}

// retireEarlier clears what an earlier run in the same folder has built.
func (s *stage) retireEarlier(by person, names ...string) {
	for _, name := range names {
		s.do(func() error {
			if err := by.Desk.Retire(by.ctx, name); connect.CodeOf(err) != connect.CodePermissionDenied {
				return err
			}
			return nil
		})
	}
}

func (s *stage) build(by person, request *pb.BuildRequest) (built *pb.Classifier) {
	s.act(by, fmt.Sprintf("has a %s classifier built, %s", agents.ScopeName(request.Scope), request.Name), func() error {
		reply, err := by.Desk.Train(by.ctx, request)
		if err != nil {
			return err
		}
		built = reply.Classifier
		s.fact("built", "from the cases of %s; accuracy %.0f%%", agents.DescribeCases(built), 100*built.Accuracy)
		for _, h := range s.hospitals {
			s.expect(reply.Absent[h.Site] == "", "%s did not answer: %s", h.Site, reply.Absent[h.Site])
		}
		return nil
	})
	for _, h := range s.hospitals {
		if s.err == nil && built.Public {
			s.err = h.AwaitClassifier(s.ctx, built)
		}
	}
	return built
}

func (s *stage) show(results []*pb.Result) {
	for _, result := range results {
		ref := result.Listing.Classifier.Ref
		if said := result.Prediction; said != nil {
			s.fact("result", "%s (%.0f%%), by %s/%s, run at %s", said.Answer, 100*said.Probability, ref.Site, ref.Name, result.RanAt)
		} else {
			s.fact("told", "%s/%s did not run: %s", ref.Site, ref.Name, result.Failure)
		}
	}
}

// classify runs a classifier on a case, and expects this answer from the site ranAt. An
// answer of "" expects a failure.
func (s *stage) classify(who person, id, with, answer, ranAt string) {
	s.act(who, fmt.Sprintf("classifies case %s with %s", id, with), func() error {
		results, err := who.Desk.Classify(who.ctx, clinician.Question{Case: id, Field: "diagnosis", With: []string{with}})
		if err != nil {
			return err
		}
		s.show(results)
		got := results[0]
		s.expect(got.Prediction.GetAnswer() == answer && got.RanAt == ranAt, "the answer was %q from %s, not %q from %s", got.Prediction.GetAnswer(), got.RanAt, answer, ranAt)
		return nil
	})
}

// read loads a case, and expects it in this form.
func (s *stage) read(who person, request *pb.ReadCaseRequest, form pb.Form) {
	s.act(who, opens(request), func() error {
		record, err := who.Desk.Load(who.ctx, request)
		if err != nil {
			return err
		}
		name, named := record.Fields["name"]
		if !named {
			name = "no name, and the pseudonym " + record.Id
		}
		s.fact("sees", "%s; age %s", name, record.Fields["age"])
		s.expect(record.Form == form && named == (form == pb.Form_FORM_UNSPECIFIED), "the case came in the form %s, not %s", record.Form, form)
		return nil
	})
}

func (s *stage) readRefused(who person, request *pb.ReadCaseRequest) {
	s.refused(who, opens(request), func() error { _, err := who.Desk.Load(who.ctx, request); return err })
}

func opens(request *pb.ReadCaseRequest) string {
	if request.Purpose == "" {
		return "opens case " + request.Id
	}
	return "opens case " + request.Id + ", for " + request.Purpose
}

// reputation shows a classifier's, and wants it to rest on so many ratings.
func (s *stage) reputation(who person, site, name string, ratings uint32) {
	s.do(func() error {
		listings, err := who.Desk.Find(who.ctx, "")
		listing := agents.Listed(listings, &pb.ClassifierRef{Site: site, Name: name})
		s.fact("listed", "%s/%s has a reputation of %.2f; it began at 0.50", site, name, listing.GetReputation())
		s.expect(err != nil || listing.GetRatings() == ratings, "it has %d ratings, not %d", listing.GetRatings(), ratings)
		return err
	})
}
