package eval

import (
	"cmp"
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/support/text"
)

func dateOf(t time.Time) ref.Val {
	if t.Year() < 1 || t.Year() > 9999 {
		return types.NewErr("the date lies outside the years 1 to 9999")
	}
	return types.String(t.Format(time.DateOnly))
}

// day is its first second, as a Unix time in UTC.
type day int64

// String returns "" for a day that is no date.
func (d day) String() string {
	date, _ := dateOf(time.Unix(int64(d), 0).UTC()).(types.String)
	return string(date)
}

func betweenDates(count func(from, to time.Time) ref.Val) implementation {
	return func(_ *Frame, args arguments) ref.Val {
		from, fromErr := text.ParseDate(args.text(0))
		to, toErr := text.ParseDate(args.text(1))
		if err := cmp.Or(fromErr, toErr); err != nil {
			return types.WrapErr(err)
		}
		return count(from, to)
	}
}

func days(from, to time.Time) ref.Val {
	return types.Double((to.Unix() - from.Unix()) / (24 * 60 * 60))
}

// years counts those that are complete. In a year without 29 February, AddDate goes on to 1 March.
func years(from, to time.Time) ref.Val {
	if to.Before(from) {
		return types.NewErr("the second date of years() is before the first")
	}
	count := to.Year() - from.Year()
	if from.AddDate(count, 0, 0).After(to) {
		count--
	}
	return types.Double(count)
}
