package reach

import (
	"context"
	"iter"

	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/pdp"
)

// ProvedOverrides is [Overrides] with the conditions compared. It leaves out each pair that is proved
// never to apply together, and gives each of the others its [Overlap.Meeting].
func ProvedOverrides(ctx context.Context, policy *model.Policy) iter.Seq[Override] {
	return func(yield func(Override) bool) {
		meetings := prove.NewMeetings(pdp.New(policy))
		for override := range Overrides(policy) {
			var kept []Overlap
			for _, o := range override.Overlaps {
				o.Meeting = meetings.Of(ctx, override.Local, o.Global)
				if o.Meeting.Result != prove.Vacuous {
					kept = append(kept, o)
				}
			}
			override.Overlaps = kept
			if len(kept) > 0 && !yield(override) {
				return
			}
		}
	}
}
