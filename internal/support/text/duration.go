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
	year, month, day, ok := splitDate(s)
	if !ok {
		return time.Time{}, fmt.Errorf(`%s is not a date such as "2027-01-31"`, Quote(s))
	}
	return time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC), nil
}

// IsDate reports whether [ParseDate] would take s.
func IsDate(s string) bool {
	_, _, _, ok := splitDate(s)
	return ok
}

// splitDate is several times as quick as time.Parse, and a request may hold dozens of dates.
func splitDate(s string) (year, month, day int, ok bool) {
	if len(s) != len(time.DateOnly) || s[4] != '-' || s[7] != '-' {
		return 0, 0, 0, false
	}
	year, month, day = wholeNumber(s[:4]), wholeNumber(s[5:7]), wholeNumber(s[8:])
	if year < 1 || month < 1 || month > 12 || day < 1 {
		return 0, 0, 0, false
	}
	const shortestMonth = 28
	return year, month, day, day <= shortestMonth || time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Day() == day
}

// wholeNumber returns -1 unless all of s is digits.
func wholeNumber(s string) (n int) {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return -1
		}
		n = 10*n + int(s[i]-'0')
	}
	return n
}
