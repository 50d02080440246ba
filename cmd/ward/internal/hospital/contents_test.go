package hospital_test

import (
	"cmp"
	"database/sql"
	"encoding/binary"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// copyOf returns a classifier with its model, as a site's classifier agent gets it from the maker.
func (n *network) copyOf(c *pb.Classifier, to *hospital.Hospital) (*pb.Trained, error) {
	maker := testkit.Must(agents.Dial(n.Context(), testkit.Must(to.Node(agents.Classifier)), c.Ref.Site, agents.Classifier, rpc.NewClassifierServiceClient))
	reply, err := maker.Copy(n.Context(), &pb.CopyRequest{Name: c.Ref.Name})
	return reply.GetTrained(), err
}

// holds reports whether a build is anywhere in the files of a site's classifier agent.
func (n *network) holds(at *hospital.Hospital, c *pb.Classifier) bool {
	return len(n.filesWith(at.Folder(agents.Classifier), c.Build)) > 0
}

// publicAdults returns a site's first cases, with none private and none a child's.
func publicAdults(site string, count int) []*pb.Case {
	return slices.DeleteFunc(hospital.Cohort(site, 2*count), func(record *pb.Case) bool {
		return !record.Public || testkit.Must(strconv.Atoi(record.Fields["age"])) < 18
	})[:count]
}

func diagnosed(record *pb.Case, with hospital.Tumour) *pb.Case {
	record.Validated = true
	maps.Copy(record.Fields, with.Confirmed())
	return record
}

func tim() *pb.Case {
	return diagnosed(hospital.Patient("c9", "Tim Example", 9, hospital.Astrocytoma), hospital.Astrocytoma)
}

// Edinburgh has no rule on children, so both of its builds do reach Valencia.
func TestSubtractingTwoBuildsRecoversNothing(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	maker, other := n.join("edinburgh"), n.join("valencia")
	isla := n.signIn(maker, "isla")
	build := func(name string) *pb.Trained {
		built := testkit.Must(isla.Train(isla.ctx, &pb.BuildRequest{Name: name, Question: "diagnosis", Scope: local, Public: true})).Classifier
		n.await("the copy", func() bool { return n.holds(other, built) })
		return testkit.Must(n.copyOf(built, other))
	}
	isla.add(publicAdults("edinburgh", 30)...)
	first := build("first")
	isla.add(tim())
	second := build("second")

	if !maps.Equal(first.Classifier.Cases, second.Classifier.Cases) {
		t.Errorf("the counts show that a case was added: %v, then %v", first.Classifier.Cases, second.Classifier.Cases)
	}
	tried := 0
	for i, input := range second.Model.Inputs {
		secret, err := strconv.ParseFloat(tim().Fields[input.Field], 64)
		if err != nil {
			continue
		}
		tried++
		if guess := 31*input.Mean - 30*first.Model.Inputs[i].Mean; math.Abs(guess-secret) < 1e-6 {
			t.Errorf("the subtraction gives his %s: %v", input.Field, guess)
		}
	}
	if tried != 6 {
		t.Errorf("%d fields were tried, want his age and five measurements", tried)
	}
}

func TestAClassifierGoesOnlyWhereItsCasesMay(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	home, member, outside := n.join("birmingham"), n.join("valencia"), n.join("edinburgh")
	n.check(home.SetFacts(t.Context(), "edinburgh", hospital.Facts{"in_eea": "false"}))
	ada, ines, isla := n.signIn(home, "ada"), n.signIn(member, "inés"), n.signIn(outside, "isla")
	train := func(name string) *pb.Classifier {
		return testkit.Must(ada.Train(ada.ctx, building(name, local, true))).Classifier
	}
	ada.add(publicAdults("birmingham", 30)...)
	open := train("open")
	ada.add(diagnosed(iris(), hospital.Glioblastoma))
	withPrivate := train("private")
	ageless := diagnosed(public(hospital.Patient("c8", "Noor Example", 40, hospital.Meningioma)), hospital.Meningioma)
	delete(ageless.Fields, "age")
	ada.add(ageless)
	withAgeless := train("ageless")
	ada.add(tim())
	withChild := train("child")
	// Its arrival shows that the page has gone out since the others were built.
	last := ada.build("last", global, true)
	n.await("the copies", func() bool { return n.holds(member, withPrivate) && n.holds(outside, open) && n.holds(outside, last) })

	if held := agents.DescribeContents(withChild); held != "private cases, children's cases" || agents.DescribeContents(last) != "" {
		t.Errorf("one holds %q, and the global one %q", held, agents.DescribeContents(last))
	}
	for _, barred := range []struct {
		who    person
		from   *pb.Classifier
		reason access.Reason
	}{{ines, withChild, access.ReasonLocalDeny}, {ines, withAgeless, access.ReasonLocalDeny}, {isla, withPrivate, access.ReasonMandatoryDeny}} {
		c, at := barred.from, barred.who.at
		_, err := n.copyOf(c, at)
		n.wantRefused(err, notAllowed)
		n.logged(home, "copy", "classifier/"+c.Ref.Name, barred.reason, 5)
		maker := testkit.Must(agents.Dial(t.Context(), at.DeskNode, "birmingham", agents.Classifier, rpc.NewClassifierServiceClient))
		_, err = maker.Run(barred.who.ctx, &pb.RunRequest{Classifier: c.Ref, Build: c.Build})
		n.wantRefused(err, notAllowed)
		if barred.who.listing(c) != nil || len(n.filesWith(at.Data, c.Build)) > 0 {
			t.Errorf("%s knows of %s", at.Site, c.Ref.Name)
		}
	}
	n.wantAnswer(testkit.Must(ada.classify("c7", "child")), "glioblastoma", "birmingham")

	// On a case of Valencia's, Ada runs those that Valencia may know of.
	ines.add(iris())
	testkit.Must(ines.Delegate(ines.ctx, "c7", access.Grantee{Subject: "ada@birmingham"}, []string{"read"}, hour, "second opinion"))
	if results := testkit.Must(ada.classify("valencia/c7")); len(results) != 3 || len(testkit.Must(member.Decisions(t.Context(), audit.Filter{Resource: "classifier/birmingham/child"}))) > 0 {
		t.Errorf("she got %v, or Valencia has heard of the child's", results)
	}

	// Valencia's copy is no way round Birmingham.
	holder := testkit.Must(agents.Dial(t.Context(), outside.DeskNode, "valencia", agents.Classifier, rpc.NewClassifierServiceClient))
	_, err := holder.Run(isla.ctx, &pb.RunRequest{Classifier: withPrivate.Ref, Build: withPrivate.Build})
	n.wantRefused(err, notAllowed)
	_, err = n.copyOf(&pb.Classifier{Ref: &pb.ClassifierRef{Site: "valencia", Name: "birmingham/private"}}, outside)
	n.wantRefused(err, notAllowed)
}

func TestAFieldThatStaysAtHomeKeepsItsClassifierThere(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	n.config.FieldsOut, n.config.FieldsHome = []string{"diagnosis", "choline"}, []string{"lipids", "grade"}
	home, away := n.join("edinburgh"), n.join("valencia")
	isla := n.signIn(home, "isla").withCohort()
	train := func(name, question string, features ...string) *pb.Classifier {
		return testkit.Must(isla.Train(isla.ctx, &pb.BuildRequest{Name: name, Question: question, Scope: global, Features: features})).Classifier
	}
	for _, kept := range []*pb.Classifier{train("reads", "diagnosis", "Lipids"), train("predicts", "grade")} {
		_, err := n.copyOf(kept, away)
		n.wantRefused(err, notAllowed)
		n.logged(home, "copy", "classifier/"+kept.Ref.Name, access.ReasonMandatoryDeny, 6)
	}
	// Unless they are asked for, a public classifier does without them.
	plain := train("plain", "diagnosis")
	n.await("the copy", func() bool { return n.holds(away, plain) })
	if inputs := testkit.Must(n.copyOf(plain, away)).Model.Inputs; len(inputs) != 1 || inputs[0].Field != "choline" {
		t.Errorf("it reads %v", inputs)
	}
}

func TestALenderHasASayInWhoHoldsACopy(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	n.rule("valencia", `deny "not_to_edinburgh" {
		organisations = ["edinburgh"]
		resource = "classifier"
		operations = ["hold"]
	}`)
	maker, lender, other := n.join("birmingham"), n.join("valencia"), n.join("edinburgh")
	ada := n.signIn(maker, "ada").withCohort()
	n.signIn(lender, "inés").withCohort()
	pooled := ada.build("pooled", global, true)
	n.await("the refusal", func() bool {
		return slices.ContainsFunc(testkit.Must(lender.Decisions(t.Context(), audit.Filter{Subject: "spiffe://edinburgh/agent/classifier"})),
			func(r *audit.Record) bool { return r.Request.Operation == "hold" && !r.Decision.Allowed })
	})
	n.await("the lender's own copy", func() bool { return n.holds(lender, pooled) })

	// The maker holds to that, even for an agent that asks regardless.
	_, err := n.copyOf(pooled, other)
	n.wantRefused(err, notAllowed)
	if n.holds(other, pooled) || !slices.ContainsFunc(testkit.Must(maker.Decisions(t.Context(), audit.Filter{Resource: "classifier/pooled"})),
		func(r *audit.Record) bool { return strings.HasSuffix(r.Decision.Rule, "lenders_have_a_say") }) {
		t.Error("Edinburgh has a copy, or the maker's policy did not refuse it")
	}
}

func TestAMissingClassifierIsLoggedAndRefusedLikeAHiddenOne(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("valencia")
	ada, ines := n.signIn(home, "ada"), n.signIn(away, "inés")
	ada.add(publicAdults("birmingham", 30)...)
	ada.build("secret", local, false)
	holder := testkit.Must(agents.Dial(t.Context(), away.DeskNode, "birmingham", agents.Classifier, rpc.NewClassifierServiceClient))
	for name, reason := range map[string]access.Reason{"secret": access.ReasonNoRule, "nosuch": access.ReasonMandatoryDeny} {
		ref := &pb.ClassifierRef{Site: "birmingham", Name: name}
		_, running := holder.Run(ines.ctx, &pb.RunRequest{Classifier: ref})
		_, copying := n.copyOf(&pb.Classifier{Ref: ref}, away)
		for operation, err := range map[string]error{"execute": running, "copy": copying, "retire": ines.Retire(ines.ctx, "birmingham/"+name)} {
			n.wantRefused(err, "birmingham does not allow this, or has no such thing")
			n.logged(home, operation, "classifier/"+name, reason, map[string]int{"execute": 5, "copy": 5, "retire": 3}[operation])
		}
	}
	_, err := ada.classify("p1", "mistyped")
	testkit.WantError(t, err, "no classifier")
	n.logged(home, "list", "classifier/mistyped", access.ReasonMandatoryDeny, 7)
	n.wantRefused(ada.Rate(ada.ctx, "p1", clinician.Scores{"unheard-of": 5}), noRule)
	n.logged(home, "list", "classifier/unheard-of", access.ReasonMandatoryDeny, 7)
}

// The fixture's classifier was stored with its cases' exact means and count.
func TestAClassifierOfVersion1StopsLeaking(t *testing.T) {
	n := newNetwork(t)
	n.config.Interval = time.Second
	n.check(os.CopyFS(filepath.Join(n.config.Data, "birmingham", "agents"), os.DirFS("testdata/v1/agents")))
	before := storedClassifiers(t, filepath.Join(n.config.Data, "birmingham", "agents", "classifier"))[0]
	home := n.join("birmingham")
	ada := n.signIn(home, "ada")
	listed := testkit.Must(ada.classify("c7"))[0].Listing.Classifier
	if !listed.Contents.Untraced || listed.Build != before.Classifier.Build || listed.Cases["birmingham"] != 20 {
		t.Errorf("it is listed as %v", listed)
	}
	for _, input := range before.Model.Inputs {
		exact := binary.LittleEndian.AppendUint64(nil, math.Float64bits(input.Mean))
		if left := n.filesWith(home.Data, string(exact)); len(left) > 0 {
			t.Errorf("the mean of %s is still in %v", input.Field, left)
		}
	}
	if left := n.filesWith(home.Folder(agents.YellowPages), `"c7"`); len(left) > 0 {
		t.Errorf("a case's id is still in %v", left)
	}
	// Any of the cases may be in it.
	n.check(ada.Withdraw(ada.ctx, "p2"))
	n.await("the recall", func() bool { return ada.listing(listed).Classifier.Stale })
}

// storedClassifiers reads a classifier agent's file, as someone who had stolen it would.
func storedClassifiers(t *testing.T, dir string) (all []*pb.Trained) {
	db := testkit.Must(sql.Open("sqlite", filepath.Join(dir, "classifier.db")+"?_pragma=busy_timeout(10000)"))
	defer db.Close()
	rows := testkit.Must(db.Query("SELECT value FROM entries WHERE kind IN ('classifiers', 'copies') ORDER BY key"))
	defer rows.Close()
	for rows.Next() {
		var value []byte
		trained := new(pb.Trained)
		if err := cmp.Or(rows.Scan(&value), proto.Unmarshal(value, trained)); err != nil {
			t.Fatal(err)
		}
		all = append(all, trained)
	}
	return all
}
