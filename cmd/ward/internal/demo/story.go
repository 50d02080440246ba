package demo

import (
	"errors"
	"fmt"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// scene is one step of the story. Its play fails the stage if an outcome is unexpected.
type scene struct {
	title, text string
	play        func(*stage)
}

const (
	cohortSize = 60
	whole      = pb.Form_FORM_UNSPECIFIED
	linked     = pb.Form_FORM_LINK
)

var story = []scene{
	{"The hospitals load their cases", "Each keeps its own, in its own Database agent.", (*stage).loadCases},
	{"Figure 3, case 1: a local classifier on a local case",
		"Ada is a senior clinician in Birmingham, and Iris is her patient. Cy is a trainee there.", (*stage).classifyAtHome},
	{"Figure 3, case 2: another hospital's classifier",
		"Barcelona lets others run its classifiers, but not copy them. So its agent comes for the\ncase, and Birmingham's policy rules on what it gets.", (*stage).classifyAway},
	{"Figure 3, case 3: a diagnosis, and a rating",
		"The biopsy is back. Ben, two years qualified, would like to rate the classifier too.", (*stage).followUp},
	{"Figure 3, case 4: a classifier from distributed cases",
		"Each hospital rules on each of its public cases; Valencia lends none in its office hours.\nThe borrowed cases are dropped once the model is made.", (*stage).trainGlobally},
	{"Figure 7, R1 and R2: a new hospital joins",
		"The admins admit Edinburgh. Isla signs in there, and its Yellow Pages greet the others.", (*stage).join},
	{"Figure 7, R3 and R4: no classifier answers her question", "Isla wants to know the grade of Moira's tumour.", (*stage).findNone},
	{"Figure 7, R5 to R9: one is built", "It is a specific one: the network's public cases, and Edinburgh's own with more weight.\nBirmingham keeps its children's cases back.", (*stage).trainSpecifically},
	{"Figure 7, R10 to R16: she classifies, then updates the record and rates",
		"This is one conversation, run from the paper's LCC clauses. She had the classifier built,\nso her rating does not move its reputation.", (*stage).converse},
	{"A hospital forbids what the network permits", "The network lets a case go to a member's classifier. Birmingham keeps children's at home.", (*stage).localDeny},
	{"A hospital permits what the network forbids", "The network forbids research. Valencia has opened its archive to it.", (*stage).localPermit},
	{"A patient withdraws", "The case is erased at once.", (*stage).withdraw},
	{"No hospital overrides a mandatory deny", "The archive is open to research, but the network closes a withdrawn case to everyone.", (*stage).mandatoryDeny},
	{"One person lends a right", "Ada wants a second opinion from Pau, in Valencia.", (*stage).delegate},
	{"Break glass", "Iris arrives unconscious while Ada is away. Ben is on call.", (*stage).breakGlass},
	{"A classifier outlives its maker", "Edinburgh has copied Birmingham's public classifier. Birmingham's agent is stopped.", (*stage).outlive},
	{"Every audit log verifies", "Each decision above was on disk before it was answered.", (*stage).verifyLogs},
}

func (s *stage) loadCohort(by person) {
	s.act(by, fmt.Sprintf("imports %d made-up cases", cohortSize), func() error {
		_, err := by.Desk.Import(by.ctx, &pb.ImportCasesRequest{Cases: hospital.Cohort(by.Site, cohortSize)})
		return err
	})
}

func (s *stage) loadCases() {
	s.retireEarlier(s.ada, "home-type", "tumour-type")
	s.retireEarlier(s.nuria, "catalan-type")
	for _, senior := range []person{s.ada, s.nuria, s.ines} {
		s.loadCohort(senior)
	}
	archive := func(record *pb.Case) *pb.Case { record.Public = true; return record }
	s.iris = s.admit(s.ada, hospital.Patient("c7", "Iris Example", 54, hospital.Glioblastoma))
	s.child = s.admit(s.ada, hospital.Patient("c9", "Tim Example", 9, hospital.Astrocytoma))
	s.archived = s.admit(s.pau, archive(hospital.Patient("archive-3", "Rosa Ejemplo", 47, hospital.Astrocytoma)))
	s.withdrawing = s.admit(s.pau, archive(hospital.Patient("archive-4", "Luis Muestra", 61, hospital.Meningioma)))
}

func (s *stage) classifyAtHome() {
	s.build(s.ada, &pb.BuildRequest{Name: "home-type", Question: "diagnosis", Scope: pb.Scope_SCOPE_LOCAL, Features: hospital.Markers()})
	s.classify(s.ada, s.iris, "home-type", "glioblastoma", "birmingham")
	s.logged(s.birmingham, "read", "case/"+s.iris, access.ReasonGlobalPermit)
	s.logged(s.birmingham, "execute", "classifier/home-type", access.ReasonGlobalPermit)
	s.refused(s.cy, "tries the same", func() error {
		_, err := s.cy.Desk.Classify(s.cy.ctx, clinician.Question{Case: s.iris, Field: "diagnosis"})
		return err
	})
	s.logged(s.birmingham, "read", "case/"+s.iris, access.ReasonNoRule)
}

func (s *stage) classifyAway() {
	s.build(s.nuria, &pb.BuildRequest{Name: "catalan-type", Question: "diagnosis", Scope: pb.Scope_SCOPE_LOCAL, Public: true, Features: hospital.Markers()})
	s.classify(s.ada, s.iris, "barcelona/catalan-type", "glioblastoma", "barcelona")
	s.logged(s.barcelona, "execute", "classifier/catalan-type", access.ReasonGlobalPermit)
	s.logged(s.birmingham, "read", "case/"+s.iris, access.ReasonGlobalPermit)
}

func (s *stage) followUp() {
	scores := clinician.Scores{"barcelona/catalan-type": 5}
	s.act(s.ada, "records glioblastoma, and gives barcelona/catalan-type 5 of 5", func() error {
		return s.ada.Desk.Diagnose(s.ada.ctx, s.iris, clinician.FollowUp{Fields: hospital.Glioblastoma.Confirmed(), Scores: scores})
	})
	s.logged(s.birmingham, "update", "case/"+s.iris, access.ReasonGlobalPermit)
	s.logged(s.birmingham, "rate", "classifier/barcelona/catalan-type", access.ReasonGlobalPermit)
	s.refused(s.ben, "rates it", func() error { return s.ben.Desk.Rate(s.ben.ctx, s.iris, scores) })
	s.logged(s.birmingham, "rate", "classifier/barcelona/catalan-type", access.ReasonNoRule)
	s.reputation(s.ada, "barcelona", "catalan-type", 1)
}

func (s *stage) trainGlobally() {
	request := &pb.BuildRequest{Name: "tumour-type", Question: "diagnosis", Scope: pb.Scope_SCOPE_GLOBAL, Features: hospital.Markers()}
	s.refused(s.ben, "asks for a global classifier", func() error { _, err := s.ben.Desk.Train(s.ben.ctx, request); return err })
	s.logged(s.birmingham, "create", "classifier/tumour-type", access.ReasonNoRule)
	s.build(s.ada, request)
	s.logged(s.barcelona, "read", "case/p1", access.ReasonGlobalPermit)
}

func (s *stage) join() {
	s.edinburgh = s.open("edinburgh")
	s.isla = s.signIn(s.edinburgh, "isla")
	s.logged(s.birmingham, "replace", "page/edinburgh", access.ReasonGlobalPermit)
	s.retireEarlier(s.isla, "edinburgh-grade")
	s.loadCohort(s.isla)
	s.moira = s.admit(s.isla, hospital.Patient("e1", "Moira Example", 66, hospital.Glioblastoma))
}

func (s *stage) findNone() {
	s.act(s.isla, "classifies case "+s.moira+" by grade", func() error {
		_, err := s.isla.Desk.Classify(s.isla.ctx, clinician.Question{Case: s.moira, Field: "grade"})
		if !errors.Is(err, clinician.ErrNoClassifier) {
			return fmt.Errorf("there should be no classifier for the grade yet; if you have trained one in this folder, retire it (%v)", err)
		}
		s.fact("told", "%s", agents.Reason(err))
		return nil
	})
	s.logged(s.edinburgh, "invoke", "service/yellow_pages", access.ReasonGlobalPermit)
}

func (s *stage) trainSpecifically() {
	s.build(s.isla, &pb.BuildRequest{Name: "edinburgh-grade", Question: "grade", Scope: pb.Scope_SCOPE_SPECIFIC})
	s.logged(s.edinburgh, "create", "classifier/edinburgh-grade", access.ReasonGlobalPermit)
	s.logged(s.edinburgh, "read", "case/p4", access.ReasonGlobalPermit)
	s.logged(s.birmingham, "read", "case/p10", access.ReasonLocalDeny)
}

func (s *stage) converse() {
	s.act(s.isla, "classifies case "+s.moira+" by grade", func() error {
		_, err := s.isla.Desk.Classify(s.isla.ctx, clinician.Question{Case: s.moira, Field: "grade", Then: func(results []*pb.Result) clinician.FollowUp {
			s.show(results)
			s.expect(results[0].Prediction.GetAnswer() == "high", "the grade should be high")
			s.fact("act", "%s records the diagnosis, and gives the classifier 4 of 5", s.isla.id)
			return clinician.FollowUp{Fields: hospital.Glioblastoma.Confirmed(), Scores: clinician.Scores{"edinburgh-grade": 4}}
		}})
		return err
	})
	s.logged(s.edinburgh, "execute", "classifier/edinburgh-grade", access.ReasonGlobalPermit)
	s.logged(s.edinburgh, "update", "case/"+s.moira, access.ReasonGlobalPermit)
	s.logged(s.edinburgh, "rate", "classifier/edinburgh-grade", access.ReasonGlobalPermit)
	s.reputation(s.isla, "edinburgh", "edinburgh-grade", 0)
}

func (s *stage) localDeny() {
	s.classify(s.ada, s.child, "barcelona/catalan-type", "", "barcelona")
	s.logged(s.birmingham, "read", "case/"+s.child, access.ReasonLocalDeny)
}

func (s *stage) localPermit() {
	s.readRefused(s.ada, &pb.ReadCaseRequest{Id: "barcelona/p1", Purpose: "research"})
	s.logged(s.barcelona, "read", "case/p1", access.ReasonGlobalDeny)
	s.read(s.ada, &pb.ReadCaseRequest{Id: "valencia/" + s.archived, Purpose: "research"}, linked)
	s.logged(s.valencia, "read", "case/"+s.archived, access.ReasonLocalPermit)
}

func (s *stage) withdraw() {
	s.read(s.pau, &pb.ReadCaseRequest{Id: s.withdrawing}, whole)
	s.act(s.pau, "withdraws it", func() error { return s.pau.Desk.Withdraw(s.pau.ctx, s.withdrawing) })
	s.logged(s.valencia, "withdraw", "case/"+s.withdrawing, access.ReasonGlobalPermit)
	s.readRefused(s.pau, &pb.ReadCaseRequest{Id: s.withdrawing})
}

func (s *stage) mandatoryDeny() {
	s.readRefused(s.ada, &pb.ReadCaseRequest{Id: "valencia/" + s.withdrawing, Purpose: "research"})
	s.logged(s.valencia, "read", "case/"+s.withdrawing, access.ReasonMandatoryDeny)
}

func (s *stage) delegate() {
	request := &pb.ReadCaseRequest{Id: "birmingham/" + s.iris}
	s.readRefused(s.pau, request)
	s.act(s.ada, "lends it to Valencia's clinicians for a week", func() error {
		_, err := s.ada.Desk.Delegate(s.ada.ctx, s.iris, access.Grantee{Organisation: "valencia", Role: "clinician"}, []string{"read"}, 7*24*time.Hour, "second opinion")
		return err
	})
	s.read(s.pau, request, linked)
	s.logged(s.birmingham, "read", "case/"+s.iris, access.ReasonDelegated)
}

func (s *stage) breakGlass() {
	s.readRefused(s.ben, &pb.ReadCaseRequest{Id: s.iris})
	s.read(s.ben, &pb.ReadCaseRequest{Id: s.iris, Purpose: "emergency", Justification: "unconscious on arrival"}, whole)
	s.logged(s.birmingham, "read", "case/"+s.iris, access.ReasonLocalPermit)
}

func (s *stage) outlive() {
	const global = "birmingham/tumour-type"
	s.do(func() error {
		return hospital.Await(s.ctx, "the copy", func() (bool, error) {
			results, err := s.isla.Desk.Classify(s.isla.ctx, clinician.Question{Case: s.moira, Field: "diagnosis", With: []string{global}})
			return err == nil && results[0].RanAt == "edinburgh", err
		})
	})
	s.do(func() error { return s.birmingham.StopAgent(agents.Classifier) })
	s.classify(s.isla, s.moira, global, "glioblastoma", "edinburgh")
	s.do(func() error { return s.birmingham.StartAgent(agents.Classifier) })
}

func (s *stage) verifyLogs() {
	for _, h := range s.hospitals {
		s.do(func() error {
			report, err := h.VerifyLog(s.ctx)
			if err == nil {
				s.expect(len(report.Faults) == 0, "the log of %s does not verify: %v", h.Site, report.Faults)
				s.fact("ok", "%s: %d records in an unbroken chain", h.Site, report.Records)
			}
			return err
		})
	}
}
