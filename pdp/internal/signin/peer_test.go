package signin_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep"
)

func TestAHandlerCanHaveTheAgentJudgedInPlaceOfThePerson(t *testing.T) {
	a, b, _ := network(t)
	b.mux.HandleFunc("/as-peer", func(w http.ResponseWriter, r *http.Request) {
		ctx, err := b.holder.ActForPeer(r.Context())
		if err == nil {
			err = pep.New(b.holder).Enforce(ctx, read("ada@a"))
		}
		if err != nil {
			pep.WriteError(w, err)
		}
	})
	ada, toB := a.signIn("ada"), a.desk.Agent("b", records)
	want(t, get(ada, toB, b.url+"/records/ada@a"), "200")
	want(t, get(ada, toB, b.url+"/as-peer"), "403")
	if judged := b.last(audit.KindDecision).Request.Subject; !strings.HasSuffix(judged.ID, "/agent/desk") || judged.Organisation != "a" {
		t.Errorf("b judged %v", judged)
	}

	// A person's own context has no peer, and what comes with the error opens nothing.
	ctx, err := a.desk.ActForPeer(ada)
	testkit.WantError(t, err, "not that of a request")
	testkit.WantError(t, pep.New(a.desk).Enforce(ctx, read("ada@a")), "denied")
}
