package trust_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/pdp/internal/site/sitetest"
	"github.com/wardpolicy/ward/pdp/internal/trust"
)

// The fixtures are what a server left behind, and are never regenerated.
func TestWhatSchemaTwoStoredOpensWhole(t *testing.T) {
	for name, restore := range map[string]func(*testing.T, *store.Location){
		"embedded": func(t *testing.T, where *store.Location) {
			must(t, os.WriteFile(filepath.Join(where.Data, "grants.db"), testkit.Must(os.ReadFile("testdata/v2/grants.db")), 0o600))
		},
		"postgres": func(t *testing.T, where *store.Location) {
			where.Database = pgtest.Database(t)
			pgtest.Exec(t, where.Database, string(testkit.Must(os.ReadFile("testdata/v2/postgres.sql"))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			where := store.Location{Data: t.TempDir()}
			restore(t, &where)
			home := sitetest.Open(t, site.Config{Location: where, Policy: testkit.Must(pdp.Load("../../../examples/sites/policy", "birmingham"))})
			source := testkit.Must(testkit.Must(identity.Open(where.Data, "birmingham")).PDPSource())
			view := testkit.Must(testkit.Must(trust.New(home, source, nil)).View(t.Context()))

			own, other := view.Own(), testkit.Must(view.Site("valencia"))
			got := fmt.Sprintln(own.Facts, own.Revoked[0].ID, other.Facts, other.Revoked[0].ID, other.URL, trust.Fingerprint(other.Bundle))
			const want = "map[member:true] spiffe://birmingham/agent/stolen map[member:true] spiffe://valencia/agent/lost " +
				"https://127.0.0.1:18444 eee6-7669-5178-4612-95f1-1ce1-aafa-338f\n"
			if got != want {
				t.Errorf("got  %swant %s", got, want)
			}
			var mark bundle.Mark
			if testkit.Must(testkit.Must(home.State(t.Context())).Get("global", "accepted", &mark)); where.Database != "" && mark.Serial != 7 {
				t.Errorf("the highest accepted bundle is %+v", mark)
			}
		})
	}
}
