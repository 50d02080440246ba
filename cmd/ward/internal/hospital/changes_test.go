package hospital_test

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const noEmergency = "does not let you open the case in an emergency"

func (p person) set(id, name, value string) error {
	return p.Update(p.ctx, &pb.UpdateCaseRequest{Id: id, Fields: map[string]string{name: value}})
}

func (p person) handOver(id, to string) error {
	return p.Update(p.ctx, &pb.UpdateCaseRequest{Id: id, Physician: &to})
}

func (p person) lend(id, to string, days int, operations ...string) error {
	return second(p.Delegate(p.ctx, id, access.Grantee{Subject: to}, operations, time.Duration(days)*24*hour, "cover"))
}

func TestWhatCanBeLentAndWhatItsHolderCanChange(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("valencia")
	ada, ben, cy, pau := n.signIn(home, "ada"), n.signIn(home, "ben"), n.signIn(home, "cy"), n.signIn(away, "pau")
	record := iris()
	ada.add(record, public(hospital.Patient("c8", "Tim Example", 30, hospital.Astrocytoma)))

	n.wantRefused(ada.lend("c7", "ben@birmingham", 36500, "read"), "90 days at most")
	n.wantRefused(ada.lend("c7", "ben@birmingham", 1, "read", "withdraw"), "Only the rights to read, update and refer")
	n.wantRefused(cy.lend("c8", "pau@valencia", 1, "read"), noRule)
	n.check(ada.lend("c7", "pau@valencia", 90, "read", "update"))
	n.check(ada.lend("c7", "cy@birmingham", 1, "update"))
	n.check(ada.lend("c7", "ben@birmingham", 1, "read", "update"))
	n.check(ada.lend("c8", "ben@birmingham", 1, "read"))
	n.wantRefused(ben.lend("c7", "pau@valencia", 1, "read"), noRule)

	// Pau reads it anonymised, Cy not at all, and Ben whole.
	const unseen = "so you cannot change it"
	n.wantRefused(pau.set("birmingham/c7", "Name", "Someone Else"), unseen)
	n.wantRefused(pau.set("birmingham/c7", "address", ""), unseen)
	n.wantRefused(pau.set("birmingham/c7", "a field that it lacks", "x"), unseen)
	n.wantRefused(cy.set("c7", "choline", "9"), unseen)
	n.wantRefused(pau.set("birmingham/c7", "name", strings.Repeat("x", 256<<10)), unseen)
	if now := testkit.Must(ada.load("c7", "")); !maps.Equal(now.Fields, record.Fields) {
		t.Errorf("it has become %v", now)
	}
	n.check(pau.set("birmingham/c7", "choline", "3"))
	n.check(ben.set("c7", "name", "Iris Married"))

	// Withdrawal ends the grants of an earlier physician too.
	n.check(ada.handOver("c7", "ben@birmingham"))
	n.check(ben.lend("c7", "pau@valencia", 1, "read"))
	if lent := testkit.Must(ada.Lent(ada.ctx, "c7")); len(lent) != 3 {
		t.Errorf("Ada has lent %v", lent)
	}
	n.check(ada.Withdraw(ada.ctx, "c7"))
	if left := slices.Concat(testkit.Must(ada.Lent(ada.ctx, "")), testkit.Must(ben.Lent(ben.ctx, ""))); len(left) != 1 || left[0].Resource.ID != "c8" {
		t.Errorf("these are left: %v", left)
	}
	n.wantRefused(ben.lend("c7", "pau@valencia", 1, "read"), "The patient has withdrawn")
	if _, err := pau.load("birmingham/c7", ""); agents.Reason(err) != "birmingham does not allow this, or has no such thing" {
		t.Errorf("a visitor is told %v", err)
	}
}

func TestAClaimedEmergencyDoesNotOpenALentCaseWhole(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada, cy := n.signIn(home, "ada"), n.signIn(home, "cy")
	ada.add(public(iris()))
	n.check(ada.lend("c7", "cy@birmingham", 1, "read"))
	n.wantRefused(second(cy.load("c7", "emergency")), noEmergency)
	n.wantRefused(second(cy.BreakGlass(cy.ctx, "c7", "curious")), noEmergency)
	if seen := testkit.Must(ada.BreakGlass(ada.ctx, "c7", "unconscious")); seen.Fields["name"] != "Iris Example" {
		t.Errorf("its physician sees %v", seen)
	}
}

func TestAPolicyWithNoOperationLendStillLends(t *testing.T) {
	n := newNetwork(t)
	for _, file := range n.policy {
		file.Data = bytes.ReplaceAll(file.Data, []byte(`"lend"`), []byte(`"unasked"`))
	}
	home := n.join("birmingham")
	ada := n.signIn(home, "ada")
	ada.add(iris())
	n.check(ada.lend("c7", "ben@birmingham", 365, "read"))
	n.wantRefused(ada.lend("c70", "ben@birmingham", 1, "read"), noRule)
}

func TestNoCaseIsStrandedForGood(t *testing.T) {
	n := newNetwork(t)
	n.policy["sites/birmingham/leaver.hcl"] = &fstest.MapFile{Data: []byte(`user "lee@birmingham" { roles = ["clinician"] }`)}
	n.editable = "birmingham"
	home := n.join("birmingham")
	ada, ben := n.signIn(home, "ada"), n.signIn(home, "ben")
	ada.add(iris(), &pb.Case{Id: "lees", Physician: "lee@birmingham"}, &pb.Case{Id: "bens", Physician: "ben@birmingham"})
	// A grant to the whole site must not make everyone look like a physician.
	testkit.Must(ada.Delegate(ada.ctx, "c7", access.Grantee{Organisation: "birmingham", Role: "trainee"}, []string{"update"}, hour, "teaching"))

	const cannot = "cannot be the physician"
	for _, wrong := range []string{"bne@birmingham", "Ben@birmingham", "cy@birmingham", "@birmingham"} {
		n.wantCode(second(ada.importing(&pb.Case{Id: "fine"}, &pb.Case{Id: "x", Physician: wrong})), connect.CodeInvalidArgument, cannot)
		n.wantCode(ada.handOver("c7", wrong), connect.CodeInvalidArgument, cannot)
	}
	ada.add(&pb.Case{Id: "fine"})

	n.wantRefused(ada.handOver("lees", "ben@birmingham"), noRule)
	n.check(os.Remove(filepath.Join(n.config.Data, "policy", "sites", "birmingham", "leaver.hcl")))
	n.await("Lee to have left", func() bool {
		return connect.CodeOf(ada.handOver("lees", "bne@birmingham")) == connect.CodeInvalidArgument
	})
	n.wantRefused(ben.handOver("lees", "ben@birmingham"), noRule)
	n.wantRefused(ada.handOver("bens", "ada@birmingham"), noRule)
	n.wantRefused(ada.Update(ada.ctx, &pb.UpdateCaseRequest{Id: "lees", Physician: new("ben@birmingham"), Public: new(true)}), noRule)
	n.check(ada.handOver("lees", "ben@birmingham"))
	testkit.Must(ben.load("lees", ""))
}

func TestAnImportWithNoAgeSaysSoAndCanBeDoneAgain(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada, ben := n.signIn(home, "ada"), n.signIn(home, "ben")
	const file = "Name,Years\nAmara,66\nBruno,seventy\nChloë,41\n"
	load := func(as person, sheet clinician.Sheet, content string) (clinician.Imported, error) {
		sheet.IDPrefix = "n"
		return as.ImportSheet(as.ctx, sheet, strings.NewReader(content))
	}
	first := testkit.Must(load(ada, clinician.Sheet{Public: true}, file))
	if first.Added != 3 || len(first.Warnings) != 1 || !strings.Contains(first.Warnings[0], `no number in a column "age" for 3 cases`) {
		t.Errorf("got %+v", first)
	}
	n.check(ada.Withdraw(ada.ctx, "n3"))

	again := clinician.Sheet{Update: true, Rename: map[string]string{"Years": "age"}}
	if others := testkit.Must(load(ben, again, file)); others.Left != 3 || others.Updated != 0 {
		t.Errorf("Ben got %+v", others)
	}
	testkit.WantError(t, second(load(ada, again, "Name,Years\nAmara,20\nSomeone Else,30\n")), "may be another patient's")
	if record := testkit.Must(ada.load("n1", "")); record.Fields["age"] != "" {
		t.Errorf("an import that stopped has left %v", record)
	}
	done := testkit.Must(load(ada, again, file+"Dmitri,50\n"))
	if got := [4]int{done.Added, done.Updated, done.Left, done.WithoutAge}; got != [4]int{1, 2, 1, 1} {
		t.Errorf("got %+v", done)
	}
	if record := testkit.Must(ada.load("n1", "")); record.Fields["age"] != "66" || !record.Public {
		t.Errorf("got %v", record)
	}
}

func TestAFieldIsTrainedOnAtHomeWithoutLeaving(t *testing.T) {
	n := newNetwork(t)
	n.config.FieldsOut, n.config.FieldsHome = []string{"age", "diagnosis", "choline"}, []string{"Lipids"}
	home, away := n.join("birmingham"), n.join("edinburgh")
	ada, cy, isla := n.signIn(home, "ada").withCohort(), n.signIn(home, "cy"), n.signIn(away, "isla")
	onLipids := func(scope pb.Scope) *pb.BuildRequest {
		return &pb.BuildRequest{Name: "lipids", Question: "diagnosis", Scope: scope, Features: []string{"lipids"}}
	}
	testkit.Must(ada.Train(ada.ctx, onLipids(local)))
	testkit.WantError(t, second(isla.Train(isla.ctx, onLipids(global))), "lipids")
	n.check(ada.lend("p1", "isla@edinburgh", 1, "read"))
	for _, seen := range []*pb.Case{testkit.Must(cy.load("p1", "")), testkit.Must(isla.load("birmingham/p1", ""))} {
		if seen.Fields["lipids"] != "" || seen.Fields["choline"] == "" {
			t.Errorf("got %v", seen)
		}
	}
}
