package agents_test

import (
	"testing"

	"github.com/wardpolicy/ward/agents"
)

func TestCountsGoOutAsBands(t *testing.T) {
	for count, want := range map[int]string{0: "0", 1: "1-19", 19: "1-19", 20: "20-49", 31: "20-49", 839: "500-999", 9_999: "5000-9999", 20_000: "10000+"} {
		band := agents.Band(count)
		if got := agents.DescribeCount(band); got != want || agents.Band(int(band)) != band {
			t.Errorf("%d is in the band %d, %s; want %s", count, band, got, want)
		}
	}
}

func TestAnAccuracyIsRoundedDown(t *testing.T) {
	for fraction, want := range map[[2]int]float64{{26, 30}: 0.85, {27, 31}: 0.85, {17, 20}: 0.85, {30, 30}: 1, {710, 839}: 0.84, {58, 200}: 0.29} {
		if got := agents.RoundAccuracy(float64(fraction[0])/float64(fraction[1]), fraction[1]); got != want {
			t.Errorf("%d of %d is listed as %v, want %v", fraction[0], fraction[1], got, want)
		}
	}
}
