package hospital_test

import (
	"context"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

func TestTheYellowPagesCatchUpAfterAnOutage(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Hour
	home, away := n.join("birmingham"), n.join("valencia")
	ada, ines := n.signIn(home, "ada").withCohort(), n.signIn(away, "inés")
	old := ada.build("old", local, true)

	n.check(away.StopAgent(agents.YellowPages))
	n.check(ada.Retire(ada.ctx, "old"))
	request := building("new", local, true)
	request.AdultsOnly = true
	built := testkit.Must(ada.Train(ada.ctx, request)).Classifier
	n.check(away.StartAgent(agents.YellowPages))
	n.check(away.AwaitClassifier(t.Context(), built))
	if ines.listing(old) != nil {
		t.Error("the retired classifier is still listed")
	}
}

func TestASiteThatLeavesIsDelisted(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	home := n.join("birmingham")
	n.join("valencia")
	n.join("barcelona")
	ada := n.signIn(home, "ada")
	n.check(home.Remove(t.Context(), "valencia"))
	n.check(home.SetFacts(t.Context(), "barcelona", hospital.Facts{"member": "false"}))
	n.await("both to go", func() bool { return len(testkit.Must(ada.Nodes(ada.ctx))) == 1 })
}

func TestOnlyTheSitesOwnAgentsRegister(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("valencia")
	ada, nobody := n.signIn(home, "ada"), t.Context()
	pages := func(from *hospital.Hospital, kind agents.Kind) rpc.YellowPagesServiceClient {
		return testkit.Must(agents.Dial(nobody, testkit.Must(from.Node(kind)), "birmingham", agents.YellowPages, rpc.NewYellowPagesServiceClient))
	}
	register := func(ctx context.Context, client rpc.YellowPagesServiceClient, address string, catalogue *pb.Catalogue) error {
		_, err := client.Register(ctx, &pb.RegisterRequest{Address: address, Catalogue: catalogue})
		return err
	}
	const elsewhere = "127.0.0.1:1"
	n.wantRefused(register(nobody, pages(away, agents.Database), elsewhere, nil), notAllowed)
	n.logged(home, "register_agent", "page/birmingham", access.ReasonMandatoryDeny, 7)
	n.wantRefused(register(ada.ctx, pages(home, agents.Clinician), elsewhere, nil), noRule)
	n.wantRefused(register(nobody, pages(home, agents.Database), elsewhere, &pb.Catalogue{}), noRule)
	n.wantCode(register(nobody, pages(home, agents.Database), "127.0.0.1:1/path", nil), connect.CodeInvalidArgument, "HOST:PORT")
	foreign := &pb.Catalogue{Classifiers: []*pb.Classifier{{Ref: &pb.ClassifierRef{Site: "valencia", Name: "x"}}}}
	n.wantCode(register(nobody, pages(home, agents.Classifier), elsewhere, foreign), connect.CodeInvalidArgument, "not one of birmingham's")
	_, err := pages(home, agents.Clinician).RecordRun(ada.ctx, &pb.RecordRunRequest{Clinician: "ada@birmingham"})
	n.wantRefused(err, noRule)
	_, err = pages(away, agents.Database).Hello(nobody, &pb.HelloRequest{Address: elsewhere})
	n.wantRefused(err, notAllowed)
	n.check(home.AwaitNode(nobody, home))

	// The name is the identity's, whatever the agent is.
	n.check(register(nobody, pages(home, "scanner"), elsewhere, nil))
	if nodes := testkit.Must(ada.Nodes(ada.ctx)); len(nodes) != 2 || nodes[0].Agents["scanner"] != elsewhere {
		t.Errorf("got %v", nodes)
	}
}

// forger is a Yellow Pages agent that serves whatever page it likes.
type forger struct {
	rpc.UnimplementedYellowPagesServiceHandler
	pages chan *pb.Page
}

func (f forger) GetPage(context.Context, *pb.GetPageRequest) (*pb.GetPageResponse, error) {
	return &pb.GetPageResponse{Page: <-f.pages}, nil
}

func TestASiteChangesOnlyItsOwnEntries(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada := n.signIn(home, "ada").withCohort()
	built := ada.build("ours", local, true)

	away := n.start("valencia")
	n.check(home.Admit(t.Context(), away, hospital.Member()))
	n.check(away.Admit(t.Context(), home, hospital.Member()))
	node, forged := testkit.Must(away.Node(agents.YellowPages)), forger{pages: make(chan *pb.Page, 1)}
	_, handler := rpc.NewYellowPagesServiceHandler(forged)
	server, listener := &http.Server{Handler: handler}, testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	n.check(node.PDP.Secure(server))
	go server.ServeTLS(listener, "", "")
	defer server.Close()
	offer := func(page *pb.Page) error {
		forged.pages <- page
		client := rpc.NewYellowPagesServiceClient(node.Client("birmingham", agents.YellowPages), "https://"+home.DeskNode.YellowPages)
		_, err := client.Hello(pep.AsSelf(t.Context()), &pb.HelloRequest{Address: listener.Addr().String()})
		return err
	}

	own := &pb.Node{Site: "valencia"}
	n.wantCode(offer(nil), connect.CodeInvalidArgument, "not valencia's own")
	n.wantCode(offer(&pb.Page{Node: &pb.Node{Site: "birmingham"}}), connect.CodeInvalidArgument, "not valencia's own")
	n.wantCode(offer(&pb.Page{Node: own, Classifiers: []*pb.Classifier{built}}), connect.CodeInvalidArgument, "not one of valencia's")
	for tally, want := range map[*pb.Tally]float64{
		{Count: 1, Sum: 1000}:          0.5,
		{Count: 10, Sum: 0}:            0.5,
		{Count: 100_000, Sum: 100_000}: 1.0 / 52,
	} {
		n.check(offer(&pb.Page{Node: own, Tallies: map[string]*pb.Tally{"birmingham/ours/" + built.Build: tally}}))
		if got := ada.listing(built).GetReputation(); got != want {
			t.Errorf("the tally %v gives a reputation of %v, want %v", tally, got, want)
		}
	}
}

func TestARatingCountsOnceForEachClinicianAndCase(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("valencia")
	ada, ines := n.signIn(home, "ada").withCohort(), n.signIn(away, "inés").withCohort()
	max := n.signIn(home, "max")
	first, second := max.build("first", local, true), max.build("second", local, true)
	want := func(who person, ratings uint32, reputation float64) {
		t.Helper()
		n.await("the ratings", func() bool { return who.listing(second).Ratings == ratings })
		if got := who.listing(second).Reputation; got != reputation {
			t.Errorf("the reputation is %v, want %v", got, reputation)
		}
	}

	if results := testkit.Must(ada.classify("p1")); results[0].Listing.Classifier.Build != first.Build {
		t.Errorf("of two equals the second comes first: %v", results)
	}
	for _, score := range []uint32{1, 5, 5} {
		n.check(ada.Rate(ada.ctx, "p1", clinician.Scores{"second": score}))
		testkit.Must(ada.classify("p1"))
	}
	want(ada, 1, 2.0/3)
	for _, score := range []uint32{0, 6} {
		n.wantCode(ada.Rate(ada.ctx, "p1", clinician.Scores{"first": 5, "second": score}), connect.CodeInvalidArgument, "from 1 to 5")
	}
	n.wantRefused(ada.Rate(ada.ctx, "p2", clinician.Scores{"second": 5}), noRule)
	if results := testkit.Must(ada.classify("p2")); results[0].Listing.Classifier.Build != second.Build || ada.listing(first).Ratings != 0 {
		t.Errorf("the better rated is not first, or half of a refused call counts: %v", results)
	}

	testkit.Must(ines.classify("p1", "birmingham/second"))
	n.check(ines.Rate(ines.ctx, "p1", clinician.Scores{"birmingham/second": 3}))
	want(ada, 2, 2.5/4)
	want(ines, 2, 2.5/4)

	// Another classifier of the same name starts afresh.
	n.check(ada.Retire(ada.ctx, "second"))
	ada.build("second", local, true)
	want(ada, 0, 0.5)
}

func TestClassificationGoesOnWithItsMakerDown(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	maker, home := n.join("birmingham"), n.join("valencia")
	ada, pau := n.signIn(maker, "ada").withCohort(), n.signIn(home, "pau")
	pau.add(iris())
	max := n.signIn(maker, "max")
	secret, shared, retired := max.build("secret", local, false), max.build("shared", local, true), max.build("retired", local, true)
	testkit.Must(ada.classify("p1"))
	n.check(ada.Rate(ada.ctx, "p1", clinician.Scores{"secret": 2, "shared": 2}))
	n.await("the rating", func() bool { return pau.listing(shared).Ratings == 1 })
	copied := func(c *pb.Classifier) bool { return n.holds(home, c) }
	n.await("the copies", func() bool { return copied(shared) && copied(retired) })
	n.wantRefused(pau.Retire(pau.ctx, "birmingham/shared"), notAllowed)
	n.check(ada.Retire(ada.ctx, "retired"))
	n.await("the retired one to go", func() bool { return !copied(retired) })

	holder := testkit.Must(agents.Dial(t.Context(), testkit.Must(home.Node(agents.Classifier)), "birmingham", agents.Classifier, rpc.NewClassifierServiceClient))
	_, err := holder.Copy(t.Context(), &pb.CopyRequest{Name: "secret"})
	n.wantRefused(err, notAllowed)
	_, err = holder.Run(t.Context(), &pb.RunRequest{Classifier: secret.Ref, Build: secret.Build})
	n.wantRefused(err, notAllowed)
	// Nobody installs a model that the training agent has not measured.
	own := testkit.Must(agents.Dial(t.Context(), maker.DeskNode, "birmingham", agents.Classifier, rpc.NewClassifierServiceClient))
	_, err = own.Install(ada.ctx, &pb.InstallRequest{Trained: testkit.Must(holder.Copy(t.Context(), &pb.CopyRequest{Name: "shared"})).Trained})
	n.wantRefused(err, noRule)
	if left := n.filesWith(home.Data, secret.Build); len(left) > 0 {
		t.Errorf("a private classifier is known in %v", left)
	}

	n.check(maker.Stop())
	for _, kind := range []agents.Kind{agents.YellowPages, agents.Classifier} {
		n.check(home.StopAgent(kind))
		n.check(home.StartAgent(kind))
	}
	n.wantAnswer(testkit.Must(pau.classify("c7")), "glioblastoma", "valencia")
}

func TestASpecificClassifierLeansToItsOwnSite(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("barcelona"), n.join("valencia")
	nuria, ines := n.signIn(home, "núria"), n.signIn(away, "inés")
	// The sites disagree on scans that are all alike, and Valencia has twice as many.
	alike := func(record *pb.Case) *pb.Case {
		for _, marker := range hospital.Markers() {
			record.Fields[marker] = "normal"
		}
		return record
	}
	for who, size := range map[person]int{nuria: 30, ines: 60} {
		cases := hospital.Cohort(who.at.Site, size)
		for _, record := range cases {
			record.Public, record.Fields["diagnosis"] = true, "as at "+who.at.Site
			alike(record)
		}
		who.add(cases...)
	}
	nuria.add(alike(iris()))
	nuria.build("plain", global, true)
	nuria.build("weighted", specific, false)
	n.wantAnswer(testkit.Must(nuria.classify("c7", "plain")), "as at valencia", "barcelona")
	n.wantAnswer(testkit.Must(nuria.classify("c7", "weighted")), "as at barcelona", "barcelona")
}

func TestBorrowedCasesAreNeverOnDisk(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("barcelona"), n.join("valencia")
	nuria, ines := n.signIn(home, "núria").withCohort(), n.signIn(away, "inés")
	cases := hospital.Cohort("valencia", 40)
	cases[0].Fields["choline"], cases[1].Fields["sex"], cases[2].Fields["diagnosis"] = "2.7182818", "one of a kind", "a rare tumour"
	ines.add(cases...)
	built := testkit.Must(nuria.Train(nuria.ctx, &pb.BuildRequest{Name: "all", Question: "diagnosis", Scope: global}))
	n.wantCases(built.Classifier, map[string]uint32{"barcelona": 30, "valencia": 30})
	for _, value := range []string{"2.7182818", "one of a kind", "a rare tumour"} {
		if kept := n.filesWith(home.Data, value); len(kept) > 0 || len(n.filesWith(away.Data, value)) != 1 {
			t.Errorf("%q should be in its owner's database alone, and is in %v", value, kept)
		}
	}

	built = testkit.Must(nuria.Train(nuria.ctx, &pb.BuildRequest{Name: "alone", Question: "diagnosis", Scope: global, Without: []string{"valencia"}}))
	n.wantCases(built.Classifier, map[string]uint32{"barcelona": 30})
	for words, request := range map[string]*pb.BuildRequest{
		`no site "valenica"`:                {Name: "x", Question: "grade", Scope: global, Without: []string{"valenica"}},
		"a classifier of that name already": {Name: "all", Question: "grade", Scope: local},
		`lets "name" out`:                   {Name: "x", Question: "name", Scope: local},
		`the feature "cholin"`:              {Name: "x", Question: "grade", Scope: local, Features: []string{"cholin"}},
		"small letters":                     {Name: "../x", Question: "grade", Scope: local},
		"global, local or specific":         {Name: "x", Question: "grade"},
	} {
		_, err := nuria.Train(nuria.ctx, request)
		testkit.WantError(t, err, words)
	}
}

// The fixture is one site's state, in which Ada has diagnosed c7 and rated "home".
func TestStateOfVersion1Opens(t *testing.T) {
	n := newNetwork(t)
	n.check(os.CopyFS(filepath.Join(n.config.Data, "birmingham", "agents"), os.DirFS("testdata/v1/agents")))
	ada := n.signIn(n.join("birmingham"), "ada")
	results := testkit.Must(ada.classify("c7"))
	n.wantAnswer(results, "glioblastoma", "birmingham")
	n.check(ada.Rate(ada.ctx, "c7", clinician.Scores{"home": 1}))
	if before, after := results[0].Listing, ada.listing(results[0].Listing.Classifier); before.Reputation != 2.0/3 || after.Reputation != 1.0/3 {
		t.Errorf("the reputation went from %v to %v", before, after)
	}
	if traced := testkit.Must(ada.Load(ada.ctx, &pb.ReadCaseRequest{Id: "dda3c6a15d232a1e1d53616c14df41a1", ByPseudonym: true})); traced.Fields["name"] != "Iris Example" {
		t.Errorf("got %v", traced)
	}
	if existing := testkit.Must(ada.importing(&pb.Case{Id: "p1"})); !slices.Equal(existing, []string{"p1"}) {
		t.Error("the withdrawn case has come back")
	}
}
