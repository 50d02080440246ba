package lcc_test

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestDataIsNeverPrinted(t *testing.T) {
	term := lcc.Compound("r", lcc.Atom("Two\nlines"), lcc.Data(wrapperspb.String("Jo Bloggs")))
	for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
		if got := fmt.Sprintf(verb, term); got != `r("Two\nlines", <data>)` {
			t.Errorf("%s gives %s", verb, got)
		}
	}
}

func TestATermCannotBeChanged(t *testing.T) {
	message := wrapperspb.String("before")
	args := []lcc.Term{lcc.Data(message)}
	term := lcc.Compound("r", args...)
	message.Value, args[0], term.Args()[0] = "after", lcc.Term{}, lcc.Term{}
	testkit.Must(lcc.Unpack[*wrapperspb.StringValue](term.Args()[0])).Value = "after"
	if got := testkit.Must(lcc.Unpack[*wrapperspb.StringValue](term.Args()[0])).GetValue(); got != "before" {
		t.Errorf("got %q", got)
	}
}

func TestUnpackingTheWrongThing(t *testing.T) {
	for _, term := range []lcc.Term{{}, lcc.Atom("x"), lcc.Data(nil), lcc.Data(wrapperspb.String("\xff")), lcc.Data(wrapperspb.Bytes([]byte("x")))} {
		_, err := lcc.Unpack[*wrapperspb.StringValue](term)
		testkit.WantError(t, err, "*wrapperspb.StringValue")
	}
}
