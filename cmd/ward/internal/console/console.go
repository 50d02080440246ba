// Package console serves the page of "ward console". It reads a policy folder and an
// audit log, decides with package pdp, and writes nothing.
package console

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// Options say what a console shows.
type Options struct {
	// Dir is the policy folder, and Read reads all its sites.
	Dir  string
	Read func() (*dsl.Folder, error)
	// Signed is set if Read takes the global layer from a bundle.
	Signed bool
	// Site is the one that is shown first. By default it is the log's, or else the first.
	Site string
	// Log may be nil.
	Log audit.Reader
}

// Console is one run of the console, with its own token.
type Console struct {
	// Grants may be set before it serves.
	Grants *pdp.Grants

	options Options
	token   string
	// deciding and reading are apart, so that a long replay or diff does not hold up the form.
	deciding, reading *lane
	// compiling lets one compilation run at a time.
	compiling *lane

	mu     sync.Mutex
	folder *snapshot
	// scratch is the last one compiled, and kept is the last edit that a page has made.
	scratch *build
	kept    edits
}

// New reads the folder. Mistakes in it give [dsl.Diagnostics] as the error.
func New(ctx context.Context, options Options) (*Console, error) {
	c := &Console{options: options, token: rand.Text(), deciding: newLane(4), reading: newLane(2), compiling: newLane(1)}
	if err := c.readFolder(ctx); err != nil {
		return nil, err
	}
	logged, err := replay.SiteOf(ctx, options.Log)
	if err != nil {
		return nil, err
	}
	site, sites := text.NFC(options.Site), c.folder.sites()
	switch {
	case site != "" && logged != "" && site != logged:
		return nil, fmt.Errorf("the log is that of site %s, and --site is %s", text.Quote(logged), text.Quote(site))
	case logged != "" && c.folder.policies[logged] == nil:
		return nil, fmt.Errorf("the log is that of site %s, which the policy does not have", text.Quote(logged))
	case logged != "":
		site = logged
	case site == "":
		site = sites[0]
	}
	c.options.Site, err = syntax.ChooseSite(site, sites)
	return c, err
}

// Policy is the folder's, for the site that is shown first.
func (c *Console) Policy() *pdp.Policy { return c.current().policies[c.options.Site] }

// Edited counts the files that the scratch copy has changed or added.
func (c *Console) Edited() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.kept)
}

func (c *Console) current() *snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.folder
}
