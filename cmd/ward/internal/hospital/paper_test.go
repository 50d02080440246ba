package hospital_test

import (
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func (n *network) wantAnswer(results []*pb.Result, answer, ranAt string) {
	n.Helper()
	if len(results) != 1 || results[0].Prediction.GetAnswer() != answer || results[0].RanAt != ranAt {
		n.Fatalf("got %v, want %s from %s", results, answer, ranAt)
	}
}

// wantCases counts what each site's log says that it lent to the maker, and wants only the bands published.
func (n *network) wantCases(of *pb.Classifier, want map[string]uint32) {
	n.Helper()
	bands := map[string]uint32{}
	for site, count := range want {
		bands[site] = agents.Band(int(count))
	}
	if !maps.Equal(of.Cases, bands) {
		n.Errorf("%s lists the cases %v, want %v", of.Ref.Name, of.Cases, bands)
	}
	for _, h := range n.hospitals {
		var lent uint32
		for _, record := range testkit.Must(h.Decisions(n.Context(), audit.Filter{Subject: of.Maker})) {
			if record.Decision.Allowed && record.Request.Context["classifier_build"] == of.Build {
				lent++
			}
		}
		if lent != want[h.Site] {
			n.Errorf("%s lent %s %d cases, want %d", h.Site, of.Ref.Name, lent, want[h.Site])
		}
	}
}

func TestCase1ALocalClassifierOnALocalCase(t *testing.T) {
	n := newNetwork(t)
	n.rule("birmingham", `deny "not_for_ben" {
		subjects = ["ben@birmingham"]
		resource = "classifier"
		operations = ["execute"]
	}`)
	home := n.join("birmingham")
	ada, ben, cy := n.signIn(home, "ada").withCohort(), n.signIn(home, "ben"), n.signIn(home, "cy")
	ada.add(iris(), public(hospital.Patient("c8", "Noor Example", 40, hospital.Meningioma)))
	ada.build("home", local, false)

	n.wantAnswer(testkit.Must(cy.classify("c8")), "meningioma", "birmingham")
	n.logged(home, "read", "case/c8", access.ReasonGlobalPermit, 2)
	n.logged(home, "execute", "classifier/home", access.ReasonGlobalPermit, 5)

	_, err := cy.classify("c7")
	n.wantRefused(err, noRule)
	n.logged(home, "read", "case/c7", access.ReasonNoRule, 1)

	// Ben may read the case, but is not sent it, since he cannot take the role.
	_, err = ben.classify("c8")
	n.wantRefused(err, `you may not execute classifier home: this hospital's rule "not for ben" forbids it`)
	for _, record := range testkit.Must(home.Decisions(t.Context(), audit.Filter{Subject: "ben@birmingham", Resource: "case/c8"})) {
		if record.FunctionRole != "clinician_classify" {
			t.Errorf("he got past the role: %v", record)
		}
	}
}

func TestCase2AnExternalClassifier(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("barcelona")
	ada, nuria := n.signIn(home, "ada"), n.signIn(away, "núria").withCohort()
	ada.add(iris(), hospital.Patient("c9", "Tim Example", 9, hospital.Astrocytoma))
	nuria.build("open", global, true)
	nuria.build("glioma-experimental", local, true)

	n.wantAnswer(testkit.Must(ada.classify("c7", "barcelona/open")), "glioblastoma", "barcelona")
	n.logged(home, "invoke", "service/yellow_pages", access.ReasonGlobalPermit, 7)
	if ran := n.logged(away, "execute", "classifier/open", access.ReasonGlobalPermit, 6); ran.Request.Subject.ID != "ada@birmingham" {
		t.Errorf("Barcelona judged %s", ran.Request.Subject.ID)
	}
	if left := n.logged(home, "read", "case/c7", access.ReasonGlobalPermit, 1); left.Request.Subject.ID != "spiffe://barcelona/agent/classifier" {
		t.Errorf("Birmingham last judged %s", left.Request.Subject.ID)
	}

	results := testkit.Must(ada.classify("c7"))
	if len(results) != 2 || results[0].Prediction == nil || results[1].Prediction != nil || results[1].Failure != "barcelona does not allow this, or has no such thing" {
		t.Errorf("got %v, want an answer and then a refusal", results)
	}
	n.logged(away, "execute", "classifier/glioma-experimental", access.ReasonLocalDeny, 5)

	n.wantAnswer(testkit.Must(ada.classify("c9", "barcelona/open")), "", "barcelona")
	n.logged(home, "read", "case/c9", access.ReasonLocalDeny, 1)
}

func TestCase3ADiagnosisAndAReputation(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada, ben := n.signIn(home, "ada").withCohort(), n.signIn(home, "ben")
	ada.add(iris())
	ben.add(hospital.Patient("b1", "Omar Example", 60, hospital.Glioblastoma))
	built := n.signIn(home, "max").build("home", local, false)
	scores := clinician.Scores{"home": 5}

	n.wantRefused(ada.Diagnose(ada.ctx, "c7", confirmed(scores)), "you may not rate classifier home")
	testkit.Must(ada.classify("c7"))
	n.wantRefused(ada.Rate(ada.ctx, "c7", scores), noRule)
	n.wantRefused(ben.Diagnose(ben.ctx, "c7", confirmed(nil)), noRule)
	n.logged(home, "update", "case/c7", access.ReasonNoRule, 0)

	// Ben has run it on his own patient, but is too junior: neither half is done.
	testkit.Must(ben.classify("b1"))
	n.wantRefused(ben.Diagnose(ben.ctx, "b1", confirmed(scores)), "you may not rate")
	if testkit.Must(ben.load("b1", "")).Validated || testkit.Must(ada.load("c7", "")).Validated || ada.listing(built).Ratings != 0 {
		t.Fatal("a refused follow-up has changed something")
	}

	n.check(ada.Diagnose(ada.ctx, "c7", confirmed(scores)))
	n.logged(home, "update", "case/c7", access.ReasonGlobalPermit, 0)
	n.logged(home, "rate", "classifier/home", access.ReasonGlobalPermit, 4)
	if record, listing := testkit.Must(ada.load("c7", "")), ada.listing(built); !record.Validated || record.Fields["diagnosis"] != "glioblastoma" || listing.Ratings != 1 || listing.Reputation != 2.0/3 {
		t.Errorf("got %v and %v", record, listing)
	}
}

func TestCase4AClassifierFromDistributedCases(t *testing.T) {
	n := newNetwork(t)
	n.rule("valencia", `deny "no_training" {
		resource = "case"
		when = context.purpose == "training"
	}`)
	birmingham, barcelona, valencia := n.join("birmingham"), n.join("barcelona"), n.join("valencia")
	ben, nuria := n.signIn(birmingham, "ben"), n.signIn(barcelona, "núria").withCohort()
	n.signIn(birmingham, "ada").withCohort()
	n.signIn(valencia, "inés").withCohort()
	nuria.add(public(iris()))

	_, err := ben.Train(ben.ctx, building("bens", global, true))
	n.wantRefused(err, noRule)
	n.logged(birmingham, "create", "classifier/bens", access.ReasonNoRule, 3)
	if asked := testkit.Must(barcelona.Decisions(t.Context(), audit.Filter{Subject: "spiffe://birmingham/agent/training"})); len(asked) > 0 {
		t.Errorf("a refused training asked for cases: %v", asked)
	}

	// Birmingham keeps its two children, Valencia everything, and c7 is not validated.
	built := nuria.build("everyones", global, false)
	n.wantCases(built, map[string]uint32{"barcelona": 30, "birmingham": 28, "valencia": 0})
	n.wantCases(nuria.build("ours", local, false), map[string]uint32{"barcelona": 40})
	n.wantCases(nuria.build("tuned", specific, false), map[string]uint32{"barcelona": 40, "birmingham": 28, "valencia": 0})
	n.logged(barcelona, "invoke", "service/training", access.ReasonGlobalPermit, 7)
	n.logged(birmingham, "read", "case/p1", access.ReasonGlobalPermit, 2)
	n.logged(valencia, "read", "case/p1", access.ReasonLocalDeny, 2)
	if listings := testkit.Must(ben.Find(ben.ctx, "")); !built.Public || len(listings) != 1 {
		t.Errorf("Birmingham lists %v, want the global one alone", listings)
	}

	n.check(birmingham.StopAgent(agents.Database))
	if reply := testkit.Must(nuria.Train(nuria.ctx, building("partial", global, true))); reply.Absent["birmingham"] == "" || len(reply.Classifier.Cases) != 2 {
		t.Errorf("with a site down, got %v", reply)
	}
}

func TestFigure7(t *testing.T) {
	n := newNetwork(t)
	birmingham := n.join("birmingham")
	n.signIn(birmingham, "ada").withCohort()

	edinburgh := n.join("edinburgh") // R1, R2
	isla := n.signIn(edinburgh, "isla").withCohort()
	isla.add(iris())
	n.logged(birmingham, "replace", "page/edinburgh", access.ReasonGlobalPermit, 7)
	if _, err := isla.classify("c7"); !errors.Is(err, clinician.ErrNoClassifier) { // R3, R4
		t.Fatalf("got %v, want no classifier", err)
	}
	built := isla.build("ours", specific, false) // R5 to R9
	n.wantCases(built, map[string]uint32{"edinburgh": 40, "birmingham": 28})
	results, err := isla.Classify(isla.ctx, clinician.Question{Case: "c7", Field: "Diagnosis", // R10 to R13
		Then: func([]*pb.Result) clinician.FollowUp { return confirmed(clinician.Scores{"ours": 1}) }}) // R14 to R16
	n.check(err)
	n.wantAnswer(results, "glioblastoma", "edinburgh")
	// She had it built, so her rating is kept and does not count.
	if record, listing := testkit.Must(isla.load("c7", "")), isla.listingFor("c7", built); !record.Validated || !listing.RatingUncounted || listing.Reputation != 0.5 {
		t.Errorf("got %v and %v", record, listing)
	}
	var roles []string
	for _, record := range testkit.Must(edinburgh.Decisions(t.Context(), audit.Filter{Subject: "isla@edinburgh", Resource: "case/c7"})) {
		roles = append(roles, record.Request.Operation+" "+record.FunctionRole)
	}
	// The read after the update tells the database which fields she may change.
	want := []string{"create ", "read clinician_classify", "read ", "update clinician_followingdiagnosis", "update ", "read ", "read ", "read "}
	if !slices.Equal(roles, want) {
		t.Errorf("the case's decisions were %q, want %q", roles, want)
	}
}

func TestFigure7Refused(t *testing.T) {
	n := newNetwork(t)
	birmingham := n.join("birmingham")
	ada := n.signIn(birmingham, "ada").withCohort()

	// Edinburgh is trusted to say who its people are, but is no member.
	edinburgh := n.start("edinburgh")
	n.check(birmingham.Admit(t.Context(), edinburgh, nil))
	n.check(edinburgh.Admit(t.Context(), birmingham, hospital.Member()))
	n.check(edinburgh.StartAgents(t.Context(), birmingham))
	n.await("the greeting", func() bool {
		return len(testkit.Must(birmingham.Decisions(t.Context(), audit.Filter{Resource: "page/edinburgh"}))) > 0
	})
	n.logged(birmingham, "replace", "page/edinburgh", access.ReasonNoRule, 7)
	if nodes := testkit.Must(ada.Nodes(ada.ctx)); len(nodes) != 1 {
		t.Errorf("Birmingham lists %v", nodes)
	}
	_, err := edinburgh.DeskNode.PDP.SignIn(t.Context(), "isla", "a guess")
	testkit.WantError(t, err, "the name or the password is wrong")

	isla, euan := n.signIn(edinburgh, "isla").withCohort(), n.signIn(edinburgh, "euan")
	euan.add(iris())
	_, err = euan.Train(euan.ctx, building("his", specific, false))
	n.wantRefused(err, noRule)
	built := isla.build("ours", specific, false)
	n.wantCases(built, map[string]uint32{"edinburgh": 40})

	_, err = isla.classify("c7")
	n.wantRefused(err, noRule)
	results, err := euan.Classify(euan.ctx, clinician.Question{Case: "c7", Field: "diagnosis",
		Then: func([]*pb.Result) clinician.FollowUp { return confirmed(clinician.Scores{"ours": 1}) }})
	n.wantAnswer(results, "glioblastoma", "edinburgh")
	n.wantRefused(err, "you may not rate")
	if testkit.Must(euan.load("c7", "")).Validated || isla.listing(built).Ratings != 0 {
		t.Error("the refused follow-up has changed something")
	}
}

// Figure 4: a clinician of one hospital, a case of a second, a classifier of a third.
func TestThreeHospitalsInOneClassification(t *testing.T) {
	n := newNetwork(t)
	birmingham, barcelona, valencia := n.join("birmingham"), n.join("barcelona"), n.join("valencia")
	ada, pau := n.signIn(birmingham, "ada"), n.signIn(valencia, "pau")
	ada.add(iris())
	n.signIn(barcelona, "núria").withCohort().build("open", global, true)

	_, err := pau.classify("birmingham/c7")
	n.wantRefused(err, notAllowed)
	grant := testkit.Must(ada.Delegate(ada.ctx, "c7", access.Grantee{Subject: "pau@valencia"}, []string{"read"}, hour, "second opinion"))
	// A lent right to read is no right to send it on.
	n.wantAnswer(testkit.Must(pau.classify("birmingham/c7")), "", "")
	n.logged(birmingham, "refer", "case/c7", access.ReasonNoRule, 1)
	testkit.Must(ada.Delegate(ada.ctx, "c7", access.Grantee{Subject: "pau@valencia"}, []string{"refer"}, hour, "second opinion"))
	n.signIn(valencia, "inés").withCohort().build("private", local, false)
	n.wantAnswer(testkit.Must(pau.classify("birmingham/c7")), "glioblastoma", "barcelona")
	n.check(birmingham.DeskNode.PDP.RevokeGrant(ada.ctx, grant.ID, ""))
	_, err = pau.classify("birmingham/c7")
	n.wantRefused(err, notAllowed)
}
