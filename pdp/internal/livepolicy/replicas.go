package livepolicy

import (
	"context"
	"errors"
	"fmt"

	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

// The highest mark of all replicas is in their shared state, so that a new one, whose
// data folder knows nothing, can neither go back to an older bundle nor do without.
const markKind, markName = "global", "accepted"

const howToForget = "to forget that, stop every replica, remove each DATA/global, and run: UPDATE ward_state SET content = content::jsonb - 'global'"

func sharedMark(ctx context.Context, target *site.Site) (mark bundle.Mark, err error) {
	state, err := target.State(ctx)
	if err == nil {
		_, err = state.Get(markKind, markName, &mark)
	}
	return mark, err
}

// CheckNoReplicaFollows returns why a server may not serve its folder alone, or nil.
func CheckNoReplicaFollows(ctx context.Context, target *site.Site) error {
	mark, err := sharedMark(ctx, target)
	if err == nil && mark.Serial != 0 {
		return errors.New("this site's replicas follow a global bundle, whose rules would be lost without --global\n" + howToForget)
	}
	return err
}

// keep stores a bundle that is about to serve. A replica that has a bundle of its own may
// lag behind the others, so that it can start while the source is down.
func (g *globalLayer) keep(ctx context.Context, b *bundle.Bundle) error {
	target := g.site
	if !target.HasReplicas() {
		return g.feed.Kept.Keep(b)
	}
	highest, err := sharedMark(ctx, target)
	if err != nil {
		return err
	}
	if err := highest.Admits(b); err != nil && g.mark.Serial == 0 {
		return fmt.Errorf("%w\n%s", err, howToForget)
	}
	if err := g.feed.Kept.Keep(b); err != nil || b.Serial <= highest.Serial {
		return err
	}
	return target.Change(ctx, func(draft *store.State) (site.Act, error) {
		if _, err := draft.Get(markKind, markName, &highest); err != nil || b.Serial <= highest.Serial {
			return site.Act{}, err
		}
		return site.Act{}, draft.Put(markKind, markName, b.Mark())
	})
}
