package lcc_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
)

var gui = lcc.Atom("gui")

// expand writes out the addresses of the two usual roles, and the usual grant.
var expand = strings.NewReplacer("@db", "a(db, d)", "@gui", "a(gui, C)", "GRANT", "grantPermission(C, I, read, care, any)").Replace

func pair(player, host string) string {
	return expand("a(gui, Me) :: " + player + "\na(db, D) :: " + host)
}

const (
	askC1  = "q(c1) => @db then r(R) <= @db <- show(R)"
	serves = "q(I) <= @gui <- GRANT then r(R) => @gui <- get(I, R)"
)

func TestThePapersRequestAndManager(t *testing.T) {
	s := newHospital(t).scene(testkit.Must(lcc.Load(os.DirFS("testdata/pair"))))
	s.host.Roles = []string{"resource_manager"}
	s.host.Constraints["hasResult"] = func(_ context.Context, args []lcc.Term) (lcc.Term, bool, error) {
		return lcc.Term{}, args[0].Name() == "read", nil
	}
	s.serve(t, pep.InHandler())
	request := func(ctx context.Context, id, operation string) error {
		return s.player.Play(ctx, lcc.Compound("resource_request", lcc.Atom(id), lcc.Atom(operation), lcc.Atom("care"), lcc.Atom("records")))
	}
	wantError(t, request(s.ada, "c1", "read"), "")
	s.want(t, "ask c1; serve c1; notes of c1")
	wantError(t, request(s.ada, "c1", "see"), "")
	s.want(t, "ask c1; granted")
	wantError(t, request(s.ada, "c1", "burn"), "permission_denied: access denied: this agent has no such operation")
	s.want(t, "")

	s.player.ID = "ada@local" // It is not what the host goes by.
	wantError(t, request(s.ben, "c1", "read"), "permission_denied: access denied")
	s.want(t, "ask c1")
}

func TestConversations(t *testing.T) {
	h := newHospital(t)
	const orRefuse = "q(I) <= @gui then (null <- GRANT then r(R) => @gui <- get(I, R) or r(refused) => @gui)"
	ask := func(id string) string { return strings.Replace(askC1, "c1", id, 1) }
	for _, c := range []struct {
		name, player, host, events, err string
		// undecided conversations are answered before any permit, which InHandler forbids.
		undecided bool
	}{
		{name: "a role starts afresh", player: askC1 + " then q(c2) => @db then r(S) <= @db <- show(S)", host: serves,
			events: "ask c1; serve c1; notes of c1; ask c2; serve c2; notes of c2"},
		{name: "a role change carries on", player: askC1 + " then more => a(next, d) then was(I) <= a(next, d) <- show(I)",
			host:   serves + " then a(next(I), D) a(next(I), D) :: more <= @gui then was(I) => @gui",
			events: "ask c1; serve c1; notes of c1; c1"},
		{name: "a role that is not listed", player: "more => a(next, d) or " + askC1, host: serves + " a(next, D) :: more <= @gui",
			err: "invalid_argument: no role next here takes more/0 from gui now"},
		{name: "the stream ends while the role waits", player: askC1 + " or more => @db", host: serves + " then more <= @gui",
			events: "ask c1; serve c1; notes of c1"},
		{name: "a waiting role does not block a new one", player: "q(c1) => @db then q(c2) => @db then more => @db then more => @db",
			host: "q(I) <= @gui <- GRANT then more <= @gui <- show(I)", events: "ask c1; ask c2; c2; c1"},
		{name: "each id has its own stream", player: "q(c1) => @db then more => a(db, other)",
			host: "q(I) <= @gui <- GRANT then more <= @gui", events: "ask c1", err: "takes more/0"},
		{name: "the sender is the verified subject", player: "q(c1) => @db", host: "q(I) <= @gui <- GRANT, show(C), show(D)",
			events: `ask c1; "ada@local"; records`},
		{name: "a reply's sender is the id that was used", player: "q(c1) => a(db, at(x)) then r(_) <= a(db, Who) <- show(Who)", host: serves,
			events: "ask c1; serve c1; at(x)"},

		{name: "a refusal", player: ask("c3"), host: serves, events: "ask c3", err: "permission_denied: access denied"},
		{name: "a refusal keeps its words", player: ask("explained"), host: serves + " or q(I) <= @gui <- no",
			events: "ask explained", err: "permission_denied: it is not your case"},
		{name: "waiting does not answer a refusal", player: ask("explained") + " then more => @db", host: serves + " or more <= @gui",
			events: "ask explained", err: "it is not your case"},
		{name: "or answers a refusal", player: ask("c3"), host: orRefuse, events: "ask c3; refused", undecided: true},
		{name: "InHandler wants a permit first", player: ask("c3"), host: orRefuse, events: "ask c3", err: "permission_denied"},
		{name: "InHandler wants only one", player: "q(c1) => @db then q(c3) => @db then r(refused) <= @db <- show(told)", host: orRefuse,
			events: "ask c1; serve c1; ask c3; told"},
		{name: "or does not answer a failure", player: ask("lost"), host: orRefuse, events: "ask lost", err: "data_loss: the disk is broken"},
		{name: "the policy set is passed on", player: askC1, host: strings.Replace(serves, "GRANT", "grantPermission(C, I, read, care, unknown)", 1),
			events: "ask c1", err: "permission_denied"},
		{name: "permission for another", player: "q(ben) => @db", host: "q(W) <= @gui <- grantPermission(W, c1, read, care, any)",
			err: "only for the caller"},
		{name: "a permission serves once", player: askC1, host: serves + " and get(I, _)",
			events: "ask c1; serve c1", err: "p.lcc:2: get has no unused permission"},
		{name: "a failed step does not give it back", player: askC1, host: serves + " and no or q(I) <= @gui", events: "ask c1; serve c1",
			err: "failed_precondition: p.lcc:2: no/0 does not hold"},
		{name: "an unbound policy set", player: "q(c1) => @db", host: "q(I) <= @gui <- grantPermission(C, I, read, care, Set)",
			err: "p.lcc:2: grantPermission has no value for argument 5"},
		{name: "a reply to another", player: askC1, host: "q(I) <= @gui <- GRANT then r(yes) => a(gui, ben)",
			events: "ask c1", err: "p.lcc:2: a hosted role can send only to its caller"},

		{name: "par goes left first, then where it can", host: serves,
			player: "(null <- show(1) then r(R) <= @db <- show(R) then null <- show(3)) par (null <- show(2) then q(c1) => @db then null <- show(4))",
			events: "1; 2; ask c1; serve c1; notes of c1; 3; 4"},
		{name: "a hosted par", player: "two => @db then one => @db then done <= @db", undecided: true,
			host: "(one <= @gui <- show(1) par two <= @gui <- show(2)) then done => @gui", events: "2; 1"},
		{name: "a false constraint is tried once", player: "((null <- show(x) and no or r(_) <= @db) par (null then q(c1) => @db))", host: serves,
			events: "x; ask c1; serve c1"},
		{name: "a failed step binds nothing", player: "(null <- is(1, X) and no or null <- show(X)) then " + askC1, host: serves,
			events: "_; ask c1; serve c1; notes of c1"},
		{name: "a result is unified", player: "null <- is(p(1, 2), p(X, X)) or null <- is(p(1, 2), p(_, X)), show(X) or " + askC1, host: serves, events: "2"},
		{name: "a step settles an or", player: "null then null <- no or " + askC1, host: serves, err: "p.lcc:1: no/0 does not hold"},
		{name: "a message that cannot come", player: askC1 + " then\nr(S) <= @db", host: serves,
			events: "ask c1; serve c1; notes of c1", err: "p.lcc:2: r/1 cannot come"},
		{name: "an unbound variable", player: ask("X"), host: serves, err: "p.lcc:1: q/1 cannot be sent: X has no value"},
		{name: "an unbound id", player: "q(c1) => a(db, Who) then r(_) <= @db", host: serves, err: "q/1 has nobody to go to: Who has no value"},
		{name: "a player's unbound constraint", player: "null <- what then " + askC1, host: serves, err: "the constraint what has no function"},
		{name: "another's role", player: "a(gui, other) then " + askC1, host: serves, err: "only its own role"},

		{name: "a role that spins", player: "a(gui, Me) then " + askC1, host: serves, err: "changed role more than 1000 times"},
		{name: "a hosted role that spins", player: "q => @db", host: "a(db, D) par q <= @gui par a(db, D)", err: "more than 1000 times"},
		{name: "endless messages", player: "q => @db then q => @db then a(gui, Me)", host: "q <= @gui", undecided: true, err: "more than 1000 messages"},
		{name: "a term that doubles", player: "q => @db then a(grow(x), Me) a(grow(X), Me) :: a(grow(f(X, X)), Me)", host: "q <= @gui", undecided: true,
			err: "more than 10000 parts"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, mapping := h.scene(load(t, pair(c.player, c.host))), pep.InHandler()
			if c.undecided {
				mapping = pep.Public()
			}
			s.serve(t, mapping)
			wantError(t, s.player.Play(s.ada, gui), c.err)
			s.want(t, c.events)
		})
	}
}

func TestAPlayersErrorsAndRoles(t *testing.T) {
	s := newHospital(t).scene(load(t, pair(askC1+" then a(next(R), Me) a(next(R), Me) :: null <- broken or null", serves)))
	_, url := s.serve(t, pep.InHandler())
	refused := ""
	s.player.Enter = func(_ context.Context, role lcc.Term) error {
		if s.note("enter " + role.String()); role.Name() == refused {
			return pep.ErrDenied
		}
		return nil
	}
	play := func(want error, events string) {
		t.Helper()
		if err := s.player.Play(s.ada, gui); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		s.want(t, events)
	}
	const all = "enter gui; ask c1; serve c1; notes of c1; enter next(<data>)"
	play(errBroken, all)
	refused = "next"
	play(pep.ErrDenied, all)
	refused = "gui"
	play(pep.ErrDenied, "enter gui")

	refused = ""
	s.player.Dial = func(context.Context, lcc.Term) (connect.HTTPClient, string, error) {
		return s.desk.Agent("local", "agent/another"), url, nil
	}
	play(pep.ErrDenied, "enter gui")
	s.player.Dial = func(context.Context, lcc.Term) (connect.HTTPClient, string, error) { return nil, "", errBroken }
	play(errBroken, "enter gui")
	wantError(t, s.player.Play(s.ada, lcc.Atom("next")), "no role next/0")
}

func TestCancellingEndsBothSides(t *testing.T) {
	s := newHospital(t).scene(load(t, pair("q(c1) => @db then more => @db", "q(I) <= @gui <- GRANT then more <= @gui <- hang")))
	ctx, cancel := context.WithCancel(s.ada)
	defer cancel()
	ended := make(chan struct{})
	s.host.Constraints["hang"] = func(ctx context.Context, _ []lcc.Term) (lcc.Term, bool, error) {
		cancel()
		<-ctx.Done()
		close(ended)
		return lcc.Term{}, false, ctx.Err()
	}
	s.serve(t, pep.InHandler())
	if err := s.player.Play(ctx, gui); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	<-ended
}
