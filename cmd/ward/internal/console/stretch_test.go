package console

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/logtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestPagesOfAnIndexedLogHoldWhatAScanFinds(t *testing.T) {
	data, records := t.TempDir(), logtest.Records(rand.New(rand.NewPCG(1, 1)), 2*firstStretch)
	s := testkit.Must(store.Open(t.Context(), store.Location{Data: data}, "birmingham"))
	defer s.Close()
	if err := s.Log.Checkpoint(t.Context(), testkit.Must(s.Log.Append(t.Context(), logtest.Bodies(records)))); err != nil {
		t.Fatal(err)
	}
	if _, _, err := store.Reindex(t.Context(), store.Location{Data: data}); err != nil {
		t.Fatal(err)
	}
	options := optionsFor(t, healthAgents, data)
	c := serve(t, options)
	since, until := records[firstStretch-30].Time, records[firstStretch+30].Time
	for _, test := range []struct {
		query  object
		filter audit.Filter
	}{
		{object{"kind": "signed_in"}, audit.Filter{Kinds: []audit.Kind{audit.KindSignedIn}}},
		{object{"about": "zoë"}, audit.Filter{About: "zoë"}},
		{object{"since": since, "until": until}, audit.Filter{Since: since, Until: until}},
	} {
		var got, want []string
		for entry, err := range test.filter.Among(audit.Read(t.Context(), options.Log)) {
			want = slices.Insert(want, 0, testkit.Must(entry, err).ID)
		}
		for test.query["before"] != 0 {
			page := call[found](c, "search", test.query)
			for _, row := range page.Rows {
				got = append(got, row.ID)
			}
			test.query["before"] = page.Older
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%v: got %v, want %v", test.query, got, want)
		}
	}
}
