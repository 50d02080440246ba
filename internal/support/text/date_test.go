package text

import (
	"fmt"
	"testing"
	"time"
)

func TestDatesAreReadAsGoReadsThem(t *testing.T) {
	cases := []string{"", "2026-1-01", "2026-01-1", "+026-01-01", "-026-01-01", "2026/01/01", "2026-01-01 ", "2026-0a-01", "２026-01-01", "2026-01--1"}
	for _, year := range []int{0, 1, 1900, 2000, 2024, 2026, 9999} {
		for month := range 14 {
			for day := range 100 {
				cases = append(cases, fmt.Sprintf("%04d-%02d-%02d", year, month, day))
			}
		}
	}
	for _, s := range cases {
		want, refused := time.Parse(time.DateOnly, s)
		valid := refused == nil && InTimeRange(want) && s[0] >= '0'
		if got, err := ParseDate(s); (err == nil) != valid || IsDate(s) != valid || valid && got != want {
			t.Errorf("%q: got %v, %v; Go gives %v, %v", s, got, err, want, refused)
		}
	}
}
