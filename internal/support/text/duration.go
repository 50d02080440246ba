package text

import (
	"strconv"
	"strings"
	"time"
)

// ParseDuration is [time.ParseDuration], and also takes whole days of 24 hours, as in 7d.
func ParseDuration(s string) (time.Duration, error) {
	if number, inDays := strings.CutSuffix(s, "d"); inDays {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			return time.Duration(days) * 24 * time.Hour, nil
		}
	}
	return time.ParseDuration(s)
}
