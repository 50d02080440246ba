package text

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"time"
)

var withDays = regexp.MustCompile(`^([-+]?)([0-9]+(?:\.[0-9]+)?)d([0-9].*)?$`)

// ParseDuration is [time.ParseDuration], and also takes days of 24 hours first, as in 7d or 1d12h.
func ParseDuration(s string) (time.Duration, error) {
	parts := withDays.FindStringSubmatch(s)
	if parts == nil {
		return time.ParseDuration(s)
	}
	sign, rest := parts[1], cmp.Or(parts[3], "0")
	hours, err := time.ParseDuration(parts[2] + "h")
	more, restErr := time.ParseDuration(rest)
	if err != nil || restErr != nil || hours > (math.MaxInt64-more)/24 {
		return 0, fmt.Errorf("time: invalid duration %s", Quote(s))
	}
	if sign == "-" {
		return -(24*hours + more), nil
	}
	return 24*hours + more, nil
}

// ParseDate reads a day that is written YYYY-MM-DD, as its first instant in UTC.
func ParseDate(s string) (time.Time, error) {
	day, err := time.Parse(time.DateOnly, s)
	if err != nil || !InTimeRange(day) || s[0] < '0' {
		return time.Time{}, fmt.Errorf(`%s is not a date such as "2027-01-31"`, Quote(s))
	}
	return day, nil
}
