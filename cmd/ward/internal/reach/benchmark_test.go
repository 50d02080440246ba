package reach

import (
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
)

// BenchmarkLong times who-can and overrides where many rules share something long, at one and ten times the size.
func BenchmarkLong(b *testing.B) {
	for _, size := range []int{500, 5000} {
		for _, c := range benchinput.LongCases(size) {
			b.Run(fmt.Sprintf("%s/size=%d", c.Name, size), func(b *testing.B) {
				policy := testkit.Must(pdp.LoadFS(c.Policy, benchinput.Site))
				b.Run("who-can", func(b *testing.B) {
					site := testkit.Must(NewSite(policy, nil))
					b.ReportAllocs()
					for b.Loop() {
						printer{io.Discard}.outsiders(testkit.Must(site.Outsiders(c.Request, time.Now())))
					}
				})
				b.Run("overrides", func(b *testing.B) {
					b.ReportAllocs()
					for b.Loop() {
						for override := range Overrides(policy.Compiled()) {
							b.Fatalf("%s overlaps a global rule", override.Local.ID)
						}
					}
				})
			})
		}
	}
}
