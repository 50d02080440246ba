package hospital_test

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/agents/database"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// databaseFor is a typed client that is one of a hospital's agents.
func (n *network) databaseFor(from *hospital.Hospital, kind agents.Kind, site string) rpc.DatabaseServiceClient {
	return testkit.Must(agents.Dial(n.Context(), testkit.Must(from.Node(kind)), site, agents.Database, rpc.NewDatabaseServiceClient))
}

func TestAnonymisedForms(t *testing.T) {
	n := newNetwork(t)
	n.config.FieldsOut = []string{"Age", "age at onset", "age_note", "choline", "AgeAtScan", "tumour stage"}
	n.rule("valencia", `obligation "a_form_unheard_of" {
		resource = "case"
		resource_ids = ["archive-2"]
		operations = ["read"]
		action = "anonymise"
		parameters = { form = "blurred" }
	}
	obligation "zz_after_link" {
		resource = "case"
		resource_ids = ["archive-3"]
		operations = ["read"]
		action = "anonymise"
		parameters = { form = "full" }
	}`)
	valencia, birmingham := n.join("valencia"), n.join("birmingham")
	pau, ada := n.signIn(valencia, "pau"), n.signIn(birmingham, "ada")
	for _, id := range []string{"archive-1", "archive-2", "archive-3"} {
		record := public(hospital.Patient(id, "Rosa Ejemplo", 47, hospital.Astrocytoma))
		maps.Copy(record.Fields, map[string]string{"Age at onset": "93,5", "AgeAtScan": "46.7", "Tumour Stage": "2", "age_note": "born on leap day", "new column": "Rosa's sister works here"})
		pau.add(record)
	}

	linked := testkit.Must(ada.load("valencia/archive-1", "research"))
	if kept := slices.Sorted(maps.Keys(linked.Fields)); !slices.Equal(kept, []string{"age", "age_at_onset", "age_note", "ageatscan", "choline", "tumour_stage"}) ||
		linked.Form != pb.Form_FORM_LINK || len(linked.Id) != 32 || linked.Physician != "" || linked.Fields["age"] != "47" {
		t.Errorf("the link form is %v", linked)
	}
	// Only the home site traces it, also after a restart.
	n.check(valencia.StopAgent(agents.Database))
	n.check(valencia.StartAgent(agents.Database))
	if traced := testkit.Must(pau.Load(pau.ctx, &pb.ReadCaseRequest{Id: linked.Id, ByPseudonym: true})); traced.Id != "archive-1" || traced.Fields["name"] != "Rosa Ejemplo" {
		t.Errorf("at home it traces to %v", traced)
	}
	if traced := testkit.Must(ada.Load(ada.ctx, &pb.ReadCaseRequest{Id: "valencia/" + linked.Id, ByPseudonym: true, Purpose: "research"})); traced.Id != linked.Id || traced.Fields["name"] != "" {
		t.Errorf("away it traces to %v", traced)
	}
	ada.add(hospital.Patient("archive-1", "Rosa Ejemplo", 47, hospital.Astrocytoma))
	_, err := ada.Load(ada.ctx, &pb.ReadCaseRequest{Id: linked.Id, ByPseudonym: true})
	n.wantRefused(err, noRule)

	_, err = pau.load("archive-2", "")
	n.wantRefused(err, "a condition that cannot be met")

	// The stricter form wins, whether its obligation comes last or first.
	last := testkit.Must(ada.load("valencia/archive-3", "research"))
	n.check(valencia.SetFacts(t.Context(), "birmingham", hospital.Facts{"in_eea": "false"}))
	for _, full := range []*pb.Case{last, testkit.Must(ada.load("valencia/archive-1", "research"))} {
		want := map[string]string{"age": "40-49", "age_at_onset": "90+", "ageatscan": "40-49", "tumour_stage": "2", "choline": linked.Fields["choline"]}
		if full.Form != pb.Form_FORM_FULL || full.Id != "" || full.Physician != "" || !maps.Equal(full.Fields, want) {
			t.Errorf("the full form is %v", full)
		}
	}
	pau.add(hospital.Patient("archive-5", "Luis Muestra", 61, hospital.Meningioma))
	_, err = ada.load("valencia/archive-5", "research")
	n.wantRefused(err, notAllowed)
	n.logged(valencia, "read", "case/archive-5", access.ReasonMandatoryDeny, 1)
}

func TestAnIdentifierCannotBeListedToGoOut(t *testing.T) {
	err := database.Run(t.Context(), new(agents.Node), database.Options{FieldsOut: []string{"age", "Date of Birth"}})
	testkit.WantError(t, err, `"date_of_birth" identifies a patient`)
	testkit.WantError(t, database.Options{FieldsHome: []string{"NHS no"}}.Check(), `"nhs_no" identifies a patient`)
}

func TestWithdrawalErasesTheCase(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada, ben := n.signIn(home, "ada").withCohort(), n.signIn(home, "ben")
	record := iris()
	record.Fields["notes"] = strings.Repeat("a long history ", 2000) + "of headaches"
	ada.add(record)
	n.check(ada.Update(ada.ctx, &pb.UpdateCaseRequest{Id: "c7", Fields: map[string]string{"name": "Iris Married"}}))
	if len(n.filesWith(home.Data, "Iris Married")) != 1 {
		t.Fatal("the search does not find a stored case")
	}

	n.wantRefused(ben.Withdraw(ben.ctx, "c7"), noRule)
	n.check(ada.Withdraw(ada.ctx, "c7"))
	for _, trace := range []string{"Iris", "headaches", "a long history"} {
		if left := n.filesWith(home.Data, trace); len(left) > 0 {
			t.Errorf("%q is still in %v", trace, left)
		}
	}
	if existing := testkit.Must(ada.importing(iris())); !slices.Equal(existing, []string{"c7"}) {
		t.Errorf("importing it again left out %v", existing)
	}
	_, err := ada.load("c7", "")
	n.wantRefused(err, `the network's rule "withdrawn" forbids it`)
	n.wantRefused(ada.Diagnose(ada.ctx, "c7", confirmed(nil)), "withdrawn")
}

func TestAnImportIsWholeOrNothing(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ben, cy := n.signIn(home, "ben"), n.signIn(home, "cy")
	for words, spoilt := range map[string]*pb.Case{
		noRule:                     {Id: "x", Physician: "ada@birmingham"},
		"case 2: the physician":    {Id: "x", Physician: "pau@valencia"},
		"case 2: an id has":        {Id: "a/b"},
		"or is given twice":        {Id: "x", Fields: map[string]string{"Age": "9", "age": "40"}},
		"a case has at most 256 K": {Id: "x", Fields: map[string]string{"notes": strings.Repeat("x", 300<<10)}},
	} {
		_, err := ben.importing(iris(), spoilt)
		testkit.WantError(t, err, words)
	}
	_, err := cy.importing(iris())
	n.wantRefused(err, noRule)
	ben.add(iris())
	_, err = ben.Import(ben.ctx, &pb.ImportCasesRequest{Cases: []*pb.Case{{Id: "x"}, iris()}, AllNew: true})
	testkit.WantError(t, err, `"c7" is taken`)
	ben.add(&pb.Case{Id: "x"})
}

func TestALentRightToUpdateCannotWidenItself(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada, ben := n.signIn(home, "ada"), n.signIn(home, "ben")
	ada.add(iris())
	testkit.Must(ada.Delegate(ada.ctx, "c7", access.Grantee{Subject: "ben@birmingham"}, []string{"update"}, hour, "cover"))
	n.check(ben.Diagnose(ben.ctx, "c7", confirmed(nil)))
	n.wantRefused(ben.Update(ben.ctx, &pb.UpdateCaseRequest{Id: "c7", Public: new(true)}), noRule)
	n.wantRefused(ben.Update(ben.ctx, &pb.UpdateCaseRequest{Id: "c7", Physician: new("ben@birmingham")}), noRule)
	n.wantRefused(ben.Update(ben.ctx, &pb.UpdateCaseRequest{Id: "c7", Fields: map[string]string{"Age": "54"}}), noRule)
	_, err := ben.load("c7", "")
	n.wantRefused(err, noRule)
	testkit.WantError(t, ada.Update(ada.ctx, &pb.UpdateCaseRequest{Id: "c7", Fields: map[string]string{"Visibility": "private"}}), "cannot be set as one of its fields")
	testkit.WantError(t, ada.Diagnose(ada.ctx, "c7", clinician.FollowUp{Fields: map[string]string{"grade": " "}}), "no value for grade")
	_, err = ada.Delegate(ada.ctx, "c70", access.Grantee{Subject: "ben@birmingham"}, []string{"read"}, hour, "a slip")
	n.wantRefused(err, noRule)

	n.check(ada.Update(ada.ctx, &pb.UpdateCaseRequest{Id: "c7", Physician: new("ben@birmingham"), Fields: map[string]string{"sex": ""}}))
	if record := testkit.Must(ben.load("c7", "")); record.Fields["sex"] != "" || record.Fields["grade"] != "high" {
		t.Errorf("got %v", record)
	}
}

func TestBreakingGlassLeavesANoteForReview(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ben, notes := n.signIn(home, "ben"), filepath.Join(home.Folder(agents.Database), "reviews.jsonl")
	n.signIn(home, "ada").add(iris())
	request := &pb.ReadCaseRequest{Id: "c7", Purpose: "emergency", Justification: "unconscious\non arrival"}

	_, err := ben.load("c7", "emergency")
	n.wantRefused(err, noRule)
	n.check(os.Mkdir(notes, 0o700))
	_, err = ben.Load(ben.ctx, request)
	n.wantRefused(err, "a condition that cannot be met")
	n.check(os.Remove(notes))

	testkit.Must(ben.Load(ben.ctx, request))
	var note, fixture map[string]json.RawMessage
	n.check(json.Unmarshal(testkit.Must(os.ReadFile(notes)), &note))
	n.check(json.Unmarshal(testkit.Must(os.ReadFile("testdata/v1/reviews.jsonl")), &fixture))
	fixture["time"], fixture["decision"] = note["time"], json.RawMessage(`"`+n.logged(home, "read", "case/c7", access.ReasonLocalPermit, 1).ID+`"`)
	if got, want := testkit.Must(json.Marshal(note)), testkit.Must(json.Marshal(fixture)); string(got) != string(want) {
		t.Errorf("the note is %s, want %s", got, want)
	}
}

func TestTypedCallsAreGuardedLikeProtocols(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("valencia")
	ada, cy, pau := n.signIn(home, "ada").withCohort(), n.signIn(home, "cy"), n.signIn(away, "pau")
	ada.add(iris(), hospital.Patient("c9", "Tim Example", 9, hospital.Astrocytoma))
	desk, visitor := n.databaseFor(home, agents.Clinician, "birmingham"), n.databaseFor(away, agents.Clinician, "birmingham")

	if read := testkit.Must(desk.ReadCase(ada.ctx, &pb.ReadCaseRequest{Id: "c7"})); read.Record.Fields["name"] != "Iris Example" {
		t.Errorf("got %v", read)
	}
	_, err := desk.ReadCase(cy.ctx, &pb.ReadCaseRequest{Id: "c7"})
	n.wantRefused(err, noRule)
	_, err = desk.ReferCase(cy.ctx, &pb.ReferCaseRequest{Id: "c7", Site: "valencia"})
	n.wantRefused(err, noRule)
	// A stranger cannot tell a missing case from a private one, or from a child's.
	for _, id := range []string{"c7", "c9", "c404"} {
		_, typed := visitor.ReadCase(pau.ctx, &pb.ReadCaseRequest{Id: id})
		_, played := pau.load("birmingham/"+id, "")
		for _, err := range []error{typed, played} {
			n.wantRefused(err, "birmingham does not allow this, or has no such thing")
		}
	}

	lend := func(client rpc.DatabaseServiceClient, as person, request *pb.LendCasesRequest) (count int) {
		request.Classifier = &pb.Classifier{Ref: &pb.ClassifierRef{Site: "valencia"}, Build: rand.Text(), Scope: specific}
		stream := testkit.Must(client.LendCases(as.ctx, request))
		for stream.Receive() {
			if stream.Msg().Record != nil {
				count++
			}
		}
		n.check(stream.Err())
		return count
	}
	trainer, nobody := n.databaseFor(away, agents.Training, "birmingham"), person{ctx: t.Context()}
	ines := n.signIn(away, "inés")
	for what, counts := range map[string][2]int{
		"a trainer that acts for nobody":            {lend(trainer, nobody, &pb.LendCasesRequest{Question: "grade", WillDiscard: true}), 0},
		"one that acts for a junior":                {lend(trainer, pau, &pb.LendCasesRequest{Question: "grade", WillDiscard: true}), 0},
		"a senior without the trainer":              {lend(visitor, ines, &pb.LendCasesRequest{Question: "grade", WillDiscard: true}), 0},
		"a trainer that asks for private cases too": {lend(trainer, ines, &pb.LendCasesRequest{Question: "grade", WillDiscard: true}), 28},
		"one that does not undertake to discard":    {lend(trainer, ines, &pb.LendCasesRequest{Question: "grade"}), 0},
		"one that asks by a field that stays in":    {lend(trainer, ines, &pb.LendCasesRequest{Question: "name", WillDiscard: true}), 0},
		"another kind of agent":                     {lend(visitor, nobody, &pb.LendCasesRequest{Question: "grade", WillDiscard: true}), 0},
		"a clinician":                               {lend(visitor, pau, &pb.LendCasesRequest{Question: "grade", WillDiscard: true}), 0},
	} {
		if counts[0] != counts[1] {
			t.Errorf("%s is lent %d cases, want %d", what, counts[0], counts[1])
		}
	}

	collector := n.databaseFor(away, agents.Classifier, "birmingham")
	refer := func(to string) *pb.CollectCaseRequest {
		return &pb.CollectCaseRequest{Ticket: testkit.Must(desk.ReferCase(ada.ctx, &pb.ReferCaseRequest{Id: "c7", Site: to})).Referral.Ticket}
	}
	once := refer("valencia")
	if collected := testkit.Must(collector.CollectCase(t.Context(), once)); collected.Record.Form != pb.Form_FORM_LINK {
		t.Errorf("got %v", collected)
	}
	// The collector gets no more than the referrer could see.
	n.check(home.SetFacts(t.Context(), "valencia", hospital.Facts{"in_eea": "false"}))
	testkit.Must(ada.Delegate(ada.ctx, "p1", access.Grantee{Subject: "pau@valencia"}, []string{"read", "refer"}, hour, "second opinion"))
	referred := testkit.Must(visitor.ReferCase(pau.ctx, &pb.ReferCaseRequest{Id: "p1", Site: "valencia"}))
	n.check(home.SetFacts(t.Context(), "valencia", hospital.Member()))
	if collected := testkit.Must(collector.CollectCase(t.Context(), &pb.CollectCaseRequest{Ticket: referred.Referral.Ticket})); collected.Record.Form != pb.Form_FORM_FULL {
		t.Errorf("got %v", collected)
	}
	for _, try := range []func() error{
		func() error { _, err := collector.CollectCase(t.Context(), once); return err },
		func() error { _, err := collector.CollectCase(t.Context(), refer("barcelona")); return err },
		func() error { _, err := trainer.CollectCase(t.Context(), refer("valencia")); return err },
		func() error { _, err := collector.ReadCase(t.Context(), &pb.ReadCaseRequest{Id: "c7"}); return err },
	} {
		n.wantRefused(try(), notAllowed)
	}

	n.check(home.StopPDP())
	_, err = visitor.ReadCase(pau.ctx, &pb.ReadCaseRequest{Id: "c7"})
	n.wantCode(err, connect.CodeUnavailable, "")
}
