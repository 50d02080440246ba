package hospital_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// listAll turns every page. It gives the id of each whole case, and "?" for an anonymised one.
func (p person) listAll(request *pb.ListCasesRequest) string {
	var ids []string
	for {
		page := testkit.Must(p.List(p.ctx, request))
		for _, record := range page.Cases {
			switch {
			case record.Form == pb.Form_FORM_UNSPECIFIED:
				ids = append(ids, record.Id)
			case record.Fields["name"]+record.Fields["address"]+record.Physician == "":
				ids = append(ids, "?")
			default:
				p.n.Errorf("an anonymised row is %v", record)
			}
		}
		if page.Next == "" {
			return strings.Join(ids, " ")
		}
		request.Cursor = page.Next
	}
}

func (n *network) decisions(at *hospital.Hospital, filter audit.Filter) []*audit.Record {
	return testkit.Must(at.Decisions(n.Context(), filter))
}

func TestAListShowsAndSearchesOnlyWhatItsReaderSees(t *testing.T) {
	n := newNetwork(t)
	home, away := n.join("birmingham"), n.join("valencia")
	ada, ben, cy, pau := n.signIn(home, "ada"), n.signIn(home, "ben"), n.signIn(home, "cy"), n.signIn(away, "pau")
	patient := func(id, name string) *pb.Case {
		return &pb.Case{Id: id, Fields: map[string]string{"name": name, "address": "1 Imaginary Street", "age": "47", "diagnosis": "glioma " + id}}
	}
	ada.add(public(patient("p10", "Chloë Example")), patient("p2", "Bruno 100% Madeup"), public(patient("p1", "Amara Example")), patient("p02", "Greta Pretend"), patient("gone", "Elena Example"))
	ben.add(patient("z1", "Farid Example"))
	n.check(ada.Withdraw(ada.ctx, "gone"))
	testkit.Must(ada.Delegate(ada.ctx, "p2", access.Grantee{Subject: "ben@birmingham"}, []string{"read"}, hour, "cover"))
	testkit.Must(ada.Delegate(ada.ctx, "p2", access.Grantee{Subject: "pau@valencia"}, []string{"read"}, hour, "opinion"))

	for _, c := range []struct {
		as      person
		request *pb.ListCasesRequest
		want    string
	}{
		{ada, &pb.ListCasesRequest{Size: 3}, "p1 p02 p2 p10"},
		{ada, &pb.ListCasesRequest{Search: " EXAMPLE  chloe"}, "p10"},
		{ada, &pb.ListCasesRequest{Search: "%"}, "p2"},
		{ben, &pb.ListCasesRequest{Size: 1}, "p2 z1 ? ?"},
		{ben, &pb.ListCasesRequest{Size: 2}, "p2 z1 ? ?"},
		{ben, &pb.ListCasesRequest{Mine: true}, "z1"},
		{ben, &pb.ListCasesRequest{Search: "bruno"}, "p2"},
		{ben, &pb.ListCasesRequest{Search: "example", Size: 1}, "z1"},
		{cy, &pb.ListCasesRequest{Search: "glioma p10"}, "?"},
	} {
		if got := c.as.listAll(c.request); got != c.want {
			t.Errorf("%v lists %q, want %q", c.request, got, c.want)
		}
	}

	// A hidden match is not so much as decided, so it takes no time and shortens no page.
	before := len(n.decisions(home, audit.Filter{Subject: "cy@birmingham"}))
	for _, hidden := range []string{"amara", "imaginary", "glioma example", "47"} {
		if page := testkit.Must(cy.List(cy.ctx, &pb.ListCasesRequest{Search: hidden, Size: 1})); len(page.Cases) > 0 || page.Next != "" {
			t.Errorf("%q finds %v", hidden, page)
		}
	}
	if after := len(n.decisions(home, audit.Filter{Subject: "cy@birmingham"})); after != before {
		t.Errorf("%d rows were decided", after-before)
	}

	first := testkit.Must(cy.List(cy.ctx, &pb.ListCasesRequest{Size: 1}))
	if opened := testkit.Must(cy.Load(cy.ctx, &pb.ReadCaseRequest{Id: first.Cases[0].Id, ByPseudonym: true})); opened.Fields["age"] != "47" || opened.Fields["name"] != "" {
		t.Errorf("got %v", opened)
	}
	_, err := ben.List(ben.ctx, &pb.ListCasesRequest{Cursor: first.Next})
	n.wantCode(err, connect.CodeInvalidArgument, "start again")
	visitor := testkit.Must(agents.Dial(t.Context(), away.DeskNode, "birmingham", agents.Database, rpc.NewCaseServiceClient))
	if page := testkit.Must(visitor.ListCases(pau.ctx, &pb.ListCasesRequest{})); len(page.Cases) > 0 || page.Next != "" {
		t.Errorf("a visitor lists %v", page)
	}

	// A case that does not exist is decided, logged and refused as a forbidden one is.
	database := n.databaseFor(away, agents.Clinician, "birmingham")
	for name, ask := range map[string]func(id string) error{
		"read":   func(id string) error { return second(pau.load("birmingham/"+id, "")) },
		"update": func(id string) error { return pau.Diagnose(pau.ctx, "birmingham/"+id, confirmed(nil)) },
		"reassign": func(id string) error {
			return pau.Update(pau.ctx, &pb.UpdateCaseRequest{Id: "birmingham/" + id, Physician: new("ben@birmingham")})
		},
		"withdraw": func(id string) error { return pau.Withdraw(pau.ctx, "birmingham/"+id) },
		"accesses": func(id string) error { return second(pau.Accesses(pau.ctx, "birmingham/"+id)) },
		"refer":    func(id string) error { return second(database.ReferCase(pau.ctx, &pb.ReferCaseRequest{Id: id})) },
		"role": func(id string) error {
			return second(database.CheckRole(pau.ctx, &pb.CheckRoleRequest{Id: id, Role: "clinician_classify"}))
		},
		"lend": func(id string) error {
			return second(visitor.CheckDelegation(pau.ctx, &pb.CheckDelegationRequest{Id: id, Operations: []string{"read"}, Lasting: durationpb.New(hour)}))
		},
	} {
		var answers []string
		for _, id := range []string{"z1", "z404"} {
			filter := audit.Filter{Resource: "case/" + id}
			before := len(n.decisions(home, filter))
			err := ask(id)
			n.wantRefused(err, notAllowed)
			answers = append(answers, fmt.Sprint(err, " after ", len(n.decisions(home, filter))-before))
		}
		if answers[0] != answers[1] || strings.HasSuffix(answers[0], " 0") {
			t.Errorf("%s: %q", name, answers)
		}
	}
	n.wantRefused(second(database.ReadCase(pau.ctx, &pb.ReadCaseRequest{Id: "abc", ByPseudonym: true})), notAllowed)
	n.logged(home, "read", "case/pseudonym/abc", access.ReasonMandatoryDeny, 1)
	n.wantRefused(second(database.CollectCase(t.Context(), &pb.CollectCaseRequest{Ticket: "abc"})), notAllowed)
	n.logged(home, "read", "case/referral/unknown", access.ReasonMandatoryDeny, 1)
	n.wantRefused(second(ben.BreakGlass(ben.ctx, "z404", "unconscious")), noRule)
}

func second[T any](_ T, err error) error { return err }

func TestAPhysicianSeesWhoHasOpenedHerCase(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada, ben, cy := n.signIn(home, "ada"), n.signIn(home, "ben"), n.signIn(home, "cy")
	ada.add(public(iris()), hospital.Patient("c70", "Tim Example", 30, hospital.Astrocytoma))
	for range 2 {
		if seen := testkit.Must(cy.load("c7", "")); seen.Form != pb.Form_FORM_LINK || seen.Fields["name"]+seen.Fields["address"] != "" {
			t.Errorf("a trainee sees %v", seen)
		}
	}
	cy.listAll(&pb.ListCasesRequest{})
	n.wantRefused(second(cy.BreakGlass(cy.ctx, "c7", "curious")), noEmergency)
	if seen := testkit.Must(ben.BreakGlass(ben.ctx, "c7", "unconscious")); seen.Fields["name"] != "Iris Example" {
		t.Errorf("in an emergency Ben sees %v", seen)
	}
	n.wantRefused(second(ben.Accesses(ben.ctx, "c7")), noRule)
	n.check(ada.Diagnose(ada.ctx, "c7", confirmed(nil)))
	testkit.Must(ada.load("c70", ""))

	history, times := testkit.Must(ada.Accesses(ada.ctx, "c7")), 0
	var got []string
	for _, a := range history.Accesses {
		got = append(got, strings.TrimSpace(a.Subject+" "+clinician.DescribeAccess(a)+" "+a.Justification))
		times += int(a.Times)
	}
	want := []string{
		"ada@birmingham looked at who has opened it", "ada@birmingham changed it", "ben@birmingham was not allowed to see who has opened it",
		"ben@birmingham opened it in an emergency unconscious", "cy@birmingham was not allowed to open it in an emergency curious",
		"cy@birmingham saw it in a list, anonymised", "cy@birmingham opened it, anonymised", "ada@birmingham imported it",
	}
	// Midnight may fall between Cy's two reads.
	if !slices.Equal(slices.Compact(got), want) || times != len(want)+1 || history.Incomplete {
		t.Errorf("got %q, of %d decisions", got, times)
	}
	if about := n.decisions(home, audit.Filter{About: "c7", Subject: "cy@birmingham"}); len(about) != 4 {
		t.Errorf("%d of Cy's decisions are about the patient", len(about))
	}

	_, err := ada.load("c7", "research")
	if got := agents.PlainReason(err); got != "Research needs the holding hospital's own agreement." {
		t.Errorf("she is told %q", got)
	}
}

func TestReadsWithAndWithoutTheUsualPurposeShareALine(t *testing.T) {
	n := newNetwork(t)
	home := n.join("birmingham")
	ada := n.signIn(home, "ada")
	ada.add(iris())
	testkit.Must(ada.load("c7", "diagnosis"))
	testkit.Must(n.databaseFor(home, agents.Clinician, "birmingham").ReadCase(ada.ctx, &pb.ReadCaseRequest{Id: "c7"}))
	// Midnight may fall between the reads, so lines are told apart by their days.
	lines, times := map[string]bool{}, 0
	for _, a := range testkit.Must(ada.Accesses(ada.ctx, "c7")).Accesses {
		if a.Operation != "read" {
			continue
		}
		day := a.Time.AsTime().Format(time.DateOnly)
		if lines[day] {
			t.Errorf("a second line on %s: %v", day, a)
		}
		lines[day] = true
		times += int(a.Times)
	}
	if times != 2 {
		t.Errorf("%d reads are listed", times)
	}
}

func TestCasesOfVersion1AreListed(t *testing.T) {
	n := newNetwork(t)
	n.check(os.CopyFS(filepath.Join(n.config.Data, "birmingham", "agents"), os.DirFS("testdata/v1/agents")))
	ada := n.signIn(n.join("birmingham"), "ada")
	if got := ada.listAll(&pb.ListCasesRequest{}); !strings.HasPrefix(got, "c7 p2 p3 ") {
		t.Errorf("got %q", got)
	}
	n.await("the grants on the withdrawn case to be ended", func() bool {
		return slices.ContainsFunc(n.decisions(ada.at, audit.Filter{Resource: "case/p1"}), func(r *audit.Record) bool { return r.Request.Operation == "end_grants" && r.Allowed() })
	})
}
