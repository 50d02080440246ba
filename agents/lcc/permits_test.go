package lcc

import (
	"context"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// Handler refuses these protocols. The machine must be safe even if it did not.
func TestAPermissionIsGoodForNothingElse(t *testing.T) {
	const (
		receive = "q(I) <= a(gui, C) "
		grant   = "<- grantPermission(C, I, read, care, any) "
	)
	for name, role := range map[string]string{
		"no grant":           receive + "<- get(I, R)",
		"another resource":   receive + grant + "and get(other, R)",
		"another operation":  receive + grant + "and getOperationResult(I, see, R)",
		"a failed step":      receive + grant + "and no or " + receive + "<- get(I, R)",
		"an earlier request": receive + grant + "then " + receive + "<- get(I, R)",
	} {
		t.Run(name, func(t *testing.T) {
			c := Host{
				Protocol: testkit.Must(Load(fstest.MapFS{"p.lcc": {Data: []byte("a(db, D) :: " + role)}})),
				Roles:    []string{"db"},
				Results:  map[string]string{"get": "read"},
				Ways: map[string]Way{"read": func(context.Context, Access) (Serve, error) {
					return func(context.Context) (Term, error) { t.Error("it was served"); return Term{}, nil }, nil
				}},
				Constraints: map[string]Constraint{"no": func(context.Context, []Term) (Term, bool, error) { return Term{}, false, nil }},
			}.converse(Atom("ada"))
			request := message{from: "gui", to: "db", content: Compound("q", Atom("c1"))}.encode()
			err := c.answer(t.Context(), request)
			if err == nil {
				err = c.answer(t.Context(), request)
			}
			testkit.WantError(t, err, "has no unused permission")
		})
	}
}
