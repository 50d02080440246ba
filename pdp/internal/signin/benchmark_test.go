package signin_test

import (
	"context"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// BenchmarkGuard has a guard and its PDP in one process. For a visitor, the PDP judges
// the chain and the token in each decision.
func BenchmarkGuard(b *testing.B) {
	parallel.PaceCollector()
	home, away := newHospital(b, "a", store.Location{}), newHospital(b, "b", store.Location{})
	federate(b, home, away)
	contexts, guard := away.capture(), pep.New(away.holder)
	want(b, get(home.signIn("ada"), home.desk.Agent("b", records), away.url+"/stream"), "200")
	enforce := func(ctx context.Context) func(*testing.B) {
		return func(b *testing.B) {
			b.ReportAllocs()
			b.SetParallelism(32)
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if err := guard.Enforce(ctx, read("public")); err != nil {
						b.Error(err)
						return
					}
				}
			})
		}
	}
	b.Run("given", enforce(pep.ContextWithSubject(b.Context(), access.Subject{ID: "ada@a", Organisation: "a", Roles: []string{"clinician"}, Attributes: member})))
	b.Run("visitor", enforce(<-contexts))
}
