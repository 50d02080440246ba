package hospital_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// edit adds rules to the policy of the editable site, and waits until they are in force.
func (n *network) edit(at *hospital.Hospital, rules string) {
	n.Helper()
	before, draft := at.PDP().Policy().Revision(), filepath.Join(n.config.Data, "draft")
	n.check(os.WriteFile(draft, []byte("policy_set \"edited\" {\n"+rules+"\n}\n"), 0o600))
	n.check(os.Rename(draft, filepath.Join(at.Server.Dir, "sites", at.Site, "edited.hcl")))
	n.await("the edit", func() bool { return at.PDP().Policy().Revision() != before })
}

func TestAWithdrawalRecallsEveryModelThatHoldsTheCase(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	lender, maker, holder := n.join("birmingham"), n.join("valencia"), n.join("edinburgh")
	ada, ines, isla := n.signIn(lender, "ada").withCohort(), n.signIn(maker, "inés").withCohort(), n.signIn(holder, "isla")
	isla.add(iris())
	pooled, theirs, adas := ines.build("pooled", global, true), ines.build("theirs", local, true), ada.build("adas", local, false)
	n.await("the copies", func() bool { return n.holds(holder, pooled) && n.holds(lender, pooled) && n.holds(holder, theirs) })

	// The maker is down, so the copies go on the lender's word alone.
	n.check(maker.StopAgent(agents.Classifier))
	n.check(ada.Withdraw(ada.ctx, "p1"))
	n.await("the copies to go", func() bool {
		return !n.holds(holder, pooled) && !n.holds(lender, pooled) && ada.listing(adas).Classifier.Stale
	})
	_, err := ada.classify("p2", "adas")
	n.wantRefused(err, "stale")

	// The lender's database is restarted before the maker is back.
	n.check(lender.StopAgent(agents.Database))
	n.check(lender.StartAgent(agents.Database))
	n.check(maker.StartAgent(agents.Classifier))
	n.await("the mark", func() bool { return isla.listing(pooled).Classifier.Stale })
	for _, stored := range storedClassifiers(t, maker.Folder(agents.Classifier)) {
		if erased := stored.Model == nil; erased != (stored.Classifier.Build == pooled.Build) {
			t.Errorf("the model of %s is erased: %v", stored.Classifier.Ref.Name, erased)
		}
	}
	_, err = n.copyOf(pooled, holder)
	n.wantRefused(err, notAllowed)
	n.wantAnswer(testkit.Must(isla.classify("c7")), "glioblastoma", "edinburgh")

	n.wantCases(ines.build("pooled", global, true), map[string]uint32{"birmingham": 27, "valencia": 30, "edinburgh": 0})
}

func TestACaseThatIsRestrictedLaterRecallsWhatDoesNotSaySo(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Hour
	lender, maker := n.join("birmingham"), n.join("valencia")
	ada, ines := n.signIn(lender, "ada").withCohort(), n.signIn(maker, "inés")
	all := ada.build("all", local, false)
	for _, change := range []*pb.UpdateCaseRequest{{Id: "p1", Public: new(false)}, {Id: "p2", Fields: map[string]string{"age": "17"}}, {Id: "p3", Fields: map[string]string{"age": ""}}} {
		pooled := ines.build("pooled", global, true)
		// Neither of these restricts a case that it holds.
		n.check(ada.Update(ada.ctx, &pb.UpdateCaseRequest{Id: "p5", Fields: map[string]string{"age": "18", "sex": "male"}}))
		n.check(ada.Update(ada.ctx, &pb.UpdateCaseRequest{Id: "p4", Fields: map[string]string{"age": "3"}}))
		if ines.listing(pooled).Classifier.Stale {
			t.Fatal("a harmless change has recalled it")
		}
		n.check(ada.Update(ada.ctx, change))
		n.await("the recall", func() bool { return ines.listing(pooled).Classifier.Stale })
	}
	if ada.listing(all).Classifier.Stale {
		t.Error("the classifier that already held private cases and children's is recalled")
	}
}

func TestALenderThatHasSinceShutTheMakerOutStillRecalls(t *testing.T) {
	n := newNetwork(t)
	n.editable = "birmingham"
	lender, maker := n.join("birmingham"), n.join("valencia")
	ada, ines := n.signIn(lender, "ada").withCohort(), n.signIn(maker, "inés")
	pooled := ines.build("pooled", global, true)
	n.edit(lender, `deny "fallen_out" {
		organisations = ["valencia"]
		resource = "service"
		resource_ids = ["database"]
	}`)
	n.check(ada.Withdraw(ada.ctx, "p1"))
	n.await("the recall", func() bool { return ines.listing(pooled).Classifier.Stale })
}

// The fixture is one site's state. Max has built "spent", and after p1 was withdrawn "home".
// Ada has diagnosed c7 and rated "home".
func TestStateOfVersion2Opens(t *testing.T) {
	n := newNetwork(t)
	n.check(os.CopyFS(filepath.Join(n.config.Data, "birmingham", "agents"), os.DirFS("testdata/v2/agents")))
	ada := n.signIn(n.join("birmingham"), "ada")
	listings := testkit.Must(ada.FindFor(ada.ctx, "c7"))
	if len(listings) != 2 {
		t.Fatalf("got %v", listings)
	}
	if home, spent := listings[0], listings[1]; !home.HasRun || home.Reputation != 2.0/3 || home.Classifier.Maker != "max@birmingham" || !spent.Classifier.Stale {
		t.Errorf("got %v", listings)
	}
	n.wantAnswer(testkit.Must(ada.classify("c7")), "glioblastoma", "birmingham")
	n.check(ada.Withdraw(ada.ctx, "c7"))
	n.wantAnswer(testkit.Must(ada.classify("p2")), "glioblastoma", "birmingham")
	n.check(ada.Withdraw(ada.ctx, "p2"))
	n.await("the recall", func() bool { return ada.listing(listings[0].Classifier).Classifier.Stale })
}

func TestDenyingACopyLaterRecallsIt(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval, n.editable = time.Second, "birmingham"
	maker, holder := n.join("birmingham"), n.join("valencia")
	ada, pau := n.signIn(maker, "ada").withCohort(), n.signIn(holder, "pau")
	pau.add(iris())
	asked, idle, lent := ada.build("asked", local, true), ada.build("idle", local, true), ada.build("lent", local, true)
	n.await("the copies", func() bool { return n.holds(holder, asked) && n.holds(holder, idle) && n.holds(holder, lent) })
	n.edit(maker, `deny "no_copies" {
		resource = "classifier"
		operations = ["copy"]
		resource_ids = ["asked", "idle"]
	}
	deny "not_with_our_cases" {
		resource = "classifier"
		operations = ["hold"]
		resource_ids = ["lent"]
	}`)
	n.wantAnswer(testkit.Must(pau.classify("c7", "birmingham/asked")), "glioblastoma", "birmingham")
	n.await("the copies to go", func() bool { return !n.holds(holder, asked) && !n.holds(holder, idle) && !n.holds(holder, lent) })
}

func TestAWithdrawnCaseLeavesEverySitesYellowPages(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	home, away := n.join("birmingham"), n.join("valencia")
	ada, pau := n.signIn(home, "ada").withCohort(), n.signIn(away, "pau")
	built := ada.build("open", global, true)
	n.await("the copy", func() bool { return n.holds(away, built) })
	const id = "case-of-iris"
	ada.add(hospital.Patient(id, "Iris Example", 54, hospital.Glioblastoma))
	testkit.Must(ada.Delegate(ada.ctx, id, access.Grantee{Subject: "pau@valencia"}, []string{"read"}, hour, "second opinion"))
	testkit.Must(ada.classify(id))
	testkit.Must(ada.classify("p1"))
	testkit.Must(pau.classify("birmingham/" + id))
	remembers := func(who person) bool {
		found, err := who.FindFor(who.ctx, "birmingham/"+id)
		return err != nil || found[0].HasRun
	}
	if !remembers(ada) || !remembers(pau) {
		t.Fatal("the runs were not recorded")
	}

	n.check(away.StopAgent(agents.YellowPages))
	n.check(ada.Withdraw(ada.ctx, id))
	n.check(home.StopAgent(agents.Database))
	n.check(home.StartAgent(agents.Database))
	n.check(away.StartAgent(agents.YellowPages))
	n.await("both to forget", func() bool { return !remembers(ada) && !remembers(pau) })
	left := append(n.filesWith(home.Folder(agents.YellowPages), id), n.filesWith(away.Folder(agents.YellowPages), id)...)
	if len(left) > 0 || !ada.listingFor("p1", built).HasRun {
		t.Errorf("the id is in %v, or another case was forgotten", left)
	}
}
