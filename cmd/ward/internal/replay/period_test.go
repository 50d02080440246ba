package replay

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/change"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestTheIndexChangesNeitherAPeriodsReplayNorADecisionsGrants(t *testing.T) {
	changed, lent := 0, 0
	for seed := range uint64(2) {
		d, where := dice{rand.New(rand.NewPCG(seed, 1))}, store.Location{Data: t.TempDir()}
		made := load(t, "", "1", d.rules(conditions))
		d.live(t, where, made, made, made)
		run := Run{Candidate: load(t, "", "2", d.rules(conditions))}
		_, all := replay(t, where, run)
		if _, _, err := store.Reindex(t.Context(), where); err != nil {
			t.Fatal(err)
		}

		decisions := testkit.Must(store.Records(t.Context(), where, audit.Filter{Kinds: []audit.Kind{audit.KindDecision}}))
		run.Since, run.Until = decisions[len(decisions)/2].Time, decisions[len(decisions)*7/8].Time
		period, want, requests := audit.Filter{Since: run.Since, Until: run.Until}, map[string]change.Change{}, 0
		log := testkit.Must(store.OpenReader(t.Context(), where))
		whole := testkit.Must(readHistory(t.Context(), log, made))
		for _, record := range decisions {
			if period.Spans(record.Time) {
				requests++
				if c, ok := all[record.ID]; ok {
					want[record.ID] = c
				}
			}
			got := testkit.Must(Recall(t.Context(), log, record, made)).Grants
			if want := testkit.Must(whole.recall(t.Context(), record, whole.allOnResource)).Grants; !reflect.DeepEqual(got, want) {
				t.Fatalf("record %d has the grants %v, want %v", record.Seq, got, want)
			}
			lent += len(got)
		}
		if report, got := replay(t, where, run); !reflect.DeepEqual(got, want) || report.Requests != requests || report.NotWhole != nil {
			t.Errorf("want %d changes in %d requests, got:\n%s", len(want), requests, report)
		}
		changed += len(want)
	}
	if changed == 0 || lent == 0 {
		t.Errorf("%d changes and %d grants were compared", changed, lent)
	}
}
