package change

import (
	"errors"
	"fmt"

	"github.com/wardpolicy/ward/internal/support/text"
)

// FailOn says which changes fail a comparison. With "", none does.
type FailOn string

// The values of --fail-on.
const (
	FailOnNewlyAllowed FailOn = "newly-allowed"
	FailOnAny          FailOn = "any"
)

// Verdict returns why the report fails, or nil. What could not be compared fails too,
// since it may hide such a change. A log that is not whole always fails.
func (r *Report) Verdict(failOn FailOn) error {
	opened := r.Count(NewlyAllowed)
	changed := opened + r.Count(NewlyDenied) + r.Count(Obligations)
	switch {
	case r.NotWhole != nil:
		return r.NotWhole
	case failOn == "":
		return nil
	case r.Requests == r.Skipped:
		return errors.New("there are no valid requests to compare, so --fail-on has nothing to check")
	case failOn == FailOnAny && changed > 0:
		return fmt.Errorf("%s changed", text.Count(changed, "decision"))
	case failOn == FailOnAny && r.Unjudged > 0:
		return fmt.Errorf("%s cannot be judged, and may have changed", text.Count(r.Unjudged, "request"))
	case opened > 0:
		return fmt.Errorf("%s newly allowed", text.Count(opened, "request"))
	case r.MayOpen > 0:
		return fmt.Errorf("%s cannot be judged, and may be newly allowed", text.Count(r.MayOpen, "request"))
	}
	return nil
}
