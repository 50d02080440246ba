// Package demo runs three hospitals' PDPs and tells a story with real requests.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// ErrUnexpected marks an outcome that is not the one in the story.
var ErrUnexpected = errors.New("the demo did not go as it should")

// Config says what the demo runs on.
type Config struct {
	// Policy is the HealthAgents policy, and Grants are Birmingham's.
	Policy fs.FS
	Grants []access.Grant
	// Data keeps each site's data in Data/SITE. If empty, nothing is kept.
	Data string
}

const (
	birmingham = "birmingham"
	barcelona  = "barcelona"
	valencia   = "valencia"
)

// storyTime is in Valencia's office hours, and in the week of Ada's grant.
var storyTime = time.Date(2026, time.June, 3, 10, 0, 0, 0, time.UTC)

// network is the running hospitals, by site id.
type network map[string]*hospital

// Run tells the story to out, and fails at the first outcome that departs from it.
func Run(ctx context.Context, out io.Writer, config Config) (err error) {
	if config.Data == "" {
		if config.Data, err = os.MkdirTemp("", "ward-demo-"); err != nil {
			return err
		}
		defer os.RemoveAll(config.Data)
	}
	hospitals, sites := network{}, []string{birmingham, barcelona, valencia}
	for _, site := range sites {
		var grants []access.Grant
		if site == birmingham {
			grants = config.Grants
		}
		started, startErr := startHospital(site, filepath.Join(config.Data, site), config.Policy, grants)
		if startErr != nil {
			return fmt.Errorf("cannot start %s: %w", site, startErr)
		}
		defer func() { err = errors.Join(err, started.stop()) }()
		hospitals[site] = started
	}

	tell := &narrator{out: out}
	tell.say("Three hospitals share one global policy, and each adds rules of its own. Each runs a\n" +
		"policy decision point (PDP) here on loopback. The agent that holds a hospital's records\n" +
		"asks its own PDP, over mutual TLS, before it releases one.\n\n")
	for _, site := range sites {
		tell.say("  %-11s %s asks %s\n", site, hospitals[site].agentID, hospitals[site].pdpID)
	}
	tell.say("\nThe patients are made up. Some rules depend on the date and the hour, so the policy's\n"+
		"clock is fixed at %s.\n", storyTime.Format("Monday 2 January 2006, 15:04 MST"))

	for i, scene := range story {
		tell.say("\n%d. %s\n", i+1, scene.title)
		tell.paragraph(scene.text)
		if err := scene.play(ctx, hospitals, tell); ctx.Err() != nil {
			return fmt.Errorf("the demo was interrupted: %w", ctx.Err())
		} else if err != nil {
			return fmt.Errorf("%w: in step %d, %w", ErrUnexpected, i+1, err)
		}
	}
	tell.say("\nAll %d steps went as the policy says they should.\n", len(story))
	return tell.err
}
