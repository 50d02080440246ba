package replay

import (
	"fmt"
	"regexp"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
)

// BenchmarkReplayWithGaps replays 20,000 records under a candidate whose conditions all read an attribute that none of them holds.
func BenchmarkReplayWithGaps(b *testing.B) {
	const records = 20_000
	for _, rules := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			w, where := benchinput.New(rules, 1), store.Location{Data: b.TempDir()}
			running, client := serve(b, where, server.Config{Policy: testkit.Must(pdp.LoadFS(w.Policy(), benchinput.Site))})
			for range records / 1000 {
				testkit.Must(client.BatchCheck(b.Context(), w.Requests(1000)))
			}
			running.Stop()
			files := fstest.MapFS{"global/gap.hcl": {Data: []byte(`context { attributes = { flagged = optional(bool, false) } }`)}}
			when := regexp.MustCompile(`(?m)^(\s*when\s*=) (.*)$`)
			for name, file := range w.Policy().(fstest.MapFS) {
				files[name] = &fstest.MapFile{Mode: file.Mode, Data: when.ReplaceAll(file.Data, []byte("$1 ($2) && !context.flagged"))}
			}
			run := Run{Candidate: testkit.Must(pdp.LoadFS(files, benchinput.Site))}
			log := testkit.Must(store.OpenReader(b.Context(), where))
			defer log.Close()
			b.ReportAllocs()
			for b.Loop() {
				if report := testkit.Must(run.Log(b.Context(), log)); report.Requests != records || report.Unjudged == 0 {
					b.Fatal(report)
				}
			}
		})
	}
}
