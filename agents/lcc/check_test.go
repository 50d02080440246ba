package lcc_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestReplies(t *testing.T) {
	const (
		q, more, reply = "q(I) <= @gui ", " more(J) <= @gui ", " r(R) => @gui <- get(I, R) "
		unguarded      = "can serve a resource without passing grantPermission"
		unreached      = "getOperationResult can be reached without"
	)
	for name, c := range map[string]struct{ host, want string }{
		"guarded":                   {serves, ""},
		"a constant":                {q + "then r(refused) => @gui", ""},
		"an echo":                   {q + "then r(no(I, D)) => @gui", ""},
		"a grant on each side":      {q + "then (null <- GRANT or null <- x and GRANT) then" + reply, ""},
		"a refusal beside":          {q + "then (null <- GRANT then" + reply + "or r(refused) => @gui)", ""},
		"made from what is granted": {serves + "and trim(R, S) then r(S) => @gui", ""},
		"a compound resource":       {q + "<- grantPermission(C, f(I), run, care, any) then r(R) => @gui <- getOperationResult(f(I), run, R)", ""},
		"par after a grant":         {q + "<- GRANT then (null par" + reply + ")", ""},
		"two guarded sides":         {"(" + serves + ") par (" + more + "<- grantPermission(C, J, read, care, any) then r(S) => @gui <- get(J, S))", ""},
		"a loop":                    {serves + " then a(db, D)", ""},
		"a grant passed on":         {q + "<- GRANT then a(s(C, I), D) a(s(W, K), D) :: r(R) => a(gui, W) <- get(K, R)", ""},

		"no grant":                     {q + "then" + reply, unguarded},
		"fetched apart":                {q + "<- get(I, R) then r(wrapped(R)) => @gui", unguarded},
		"fetched first":                {q + "<- get(I, R) and GRANT then r(R) => @gui", unguarded},
		"granted after":                {q + "then" + reply + "then null <- GRANT", unguarded},
		"one side of an or":            {q + "then (null <- GRANT or null) then" + reply, unguarded},
		"the other side of an or":      {q + "then (null <- GRANT or" + reply + ")", unguarded},
		"the other side of a par":      {q + "then (null <- GRANT par" + reply + ")", unguarded},
		"a request within a par":       {q + "then (" + more + "par null <- GRANT) then" + reply, unguarded},
		"another resource":             {q + "<- GRANT then r(R) => @gui <- get(other, R)", unguarded},
		"one of two resources":         {serves + "and get(other, S) then r(p(R, S)) => @gui", unguarded},
		"another operation":            {q + "<- GRANT and getOperationResult(I, erase, _) then r(done) => @gui", unreached},
		"another subject":              {q + "<- grantPermission(I, I, read, care, any) then" + reply, unguarded},
		"another receiver":             {q + "<- GRANT then r(R) => a(gui, ben) <- get(I, R)", "goes to ben"},
		"another role of the sender":   {q + "then r(R) => a(other, C) <- get(I, R)", unguarded},
		"an earlier request":           {q + "<- GRANT then" + more + "then" + reply, unguarded},
		"an earlier request's result":  {serves + " then" + more + "then r(R) => @gui", unguarded},
		"a role change":                {q + "then a(s(C, I), D) a(s(C, I), D) :: " + reply, unguarded},
		"one way into a role":          {q + "then (a(s(C, I), D) <- GRANT or a(s(C, I), D)) a(s(C, I), D) :: " + reply, unguarded},
		"swapped arguments":            {q + "<- GRANT then a(s(C, x, I), D) a(s(C, I, J), D) :: " + reply, unguarded},
		"a value carried into a role":  {q + "<- get(I, R) then a(s(C, R), D) a(s(C, R), D) :: r(R) => @gui", unguarded},
		"a role that receives between": {q + "<- GRANT then a(s, D) then" + reply + "a(s, D) ::" + more, unguarded},
		"the last time round":          {"a(s(x), D) a(s(Old), D) :: " + q + "<- GRANT then r(R) => @gui <- get(Old, R) then a(s(I), D)", unguarded},
		"too many paths":               {q + manyPaths(), "too many paths"},
	} {
		t.Run(name, func(t *testing.T) {
			problems := slices.DeleteFunc(load(t, pair(askC1, c.host)).Check(), func(p lcc.Problem) bool {
				return strings.HasPrefix(p.Message, "no role") || strings.HasSuffix(p.Message, "is not defined")
			})
			if c.want == "" && len(problems) > 0 || c.want != "" && (len(problems) != 1 || !strings.Contains(problems[0].Message, c.want)) {
				t.Errorf("got %v, want %q", problems, c.want)
			}
		})
	}
}

func manyPaths() (steps string) {
	for i := range 40 {
		steps += fmt.Sprintf(" then (null <- x(X%d) or null)", i)
	}
	return steps
}

func TestAskingIsNotServing(t *testing.T) {
	protocol := load(t, expand(`
		a(start, C) :: hello => a(pages, p) then a(gui(c1), C).
		a(gui(I), C) :: q(I) => @db then r(R) <= @db then
			classify(R, K) => a(petitioner, p) <- choose(K) then q(J) => @db <- another(J).
		a(pages, P) :: hello <= a(start, _).
		a(petitioner, P) :: classify(R, K) <= @gui.
		a(db, D) :: `+serves))
	if problems := protocol.Check(); len(problems) > 0 {
		t.Error(problems)
	}
}

func TestMessagesAndRoles(t *testing.T) {
	got := fmt.Sprint(load(t, expand(`a(gui, C) :: q(x) => @db
		then q(x, y) => @db
		then q(x) => a(other, o)
		then q(x) => a(nobody, n)
		then a(other(x), C).
		a(other, O) :: q(x) => @db.
		a(db, D) :: q(_) <= @gui
		then q(_) <= a(db, _)
		<- grantPermission(C).`)).Check())
	want := "[p.lcc:2: no role receives this message: db does not take q/2 from gui" +
		" p.lcc:3: no role receives this message: other does not take q/1 from gui" +
		" p.lcc:4: role nobody is not defined" +
		" p.lcc:5: the role is defined as other/0, not other/1" +
		" p.lcc:6: no role receives this message: db does not take q/1 from other" +
		" p.lcc:8: no role sends this message: db does not send q/1 to db" +
		" p.lcc:9: grantPermission takes 5 arguments, not 1]"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// The paper leaves some roles out, and calls the database by two names.
func TestThePaperAsPrinted(t *testing.T) {
	var lines []int
	problems := testkit.Must(lcc.Load(os.DirFS("testdata/printed"))).Check()
	for _, problem := range problems {
		if lines = append(lines, problem.Line); strings.Contains(problem.Message, "grantPermission") {
			t.Errorf("its replies are guarded: %v", problem)
		}
	}
	if want := []int{7, 8, 12, 13, 14, 15, 16, 23, 24, 27, 30}; !slices.Equal(lines, want) {
		t.Errorf("got %v, want problems on lines %v", problems, want)
	}
}
