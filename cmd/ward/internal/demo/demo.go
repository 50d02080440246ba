// Package demo runs the HealthAgents network on loopback, and tells its story.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/server"
)

// ErrUnexpected marks an outcome that is not the one in the story.
var ErrUnexpected = errors.New("the demo did not go as it should")

// Config says what the demo runs on.
type Config struct {
	// Policy is the HealthAgents policy.
	Policy fs.FS
	// Data keeps each site's data in Data/SITE. If empty, nothing is kept.
	Data string
	// Stay leaves the network up after the story, until the context ends.
	Stay bool
}

// Run tells the story to out, and fails at the first outcome that departs from it.
func Run(ctx context.Context, out io.Writer, config Config) (err error) {
	if config.Data == "" {
		if config.Data, err = os.MkdirTemp("", "ward-demo-"); err != nil {
			return err
		}
		defer os.RemoveAll(config.Data)
	}
	s := &stage{narrator: narrator{out: out}, ctx: ctx, config: config, signedIn: map[string][]string{}}
	defer func() { err = errors.Join(err, s.stop()) }()
	s.say("Three hospitals share one global policy, and each adds rules of its own. Each runs a policy\n" +
		"decision point (PDP) and the HealthAgents agents here on loopback, every one under its own\n" +
		"SPIFFE identity. The lines ALLOWED and DENIED are read back from the audit logs.\n\n" +
		"All patients are made up. The classifiers are an illustration, and no medical device.\n")
	s.foundNetwork()
	if s.err != nil {
		return s.err
	}
	for i, scene := range story {
		s.say("\n%d. %s\n", i+1, scene.title)
		s.paragraph(scene.text)
		scene.play(s)
		if ctx.Err() != nil {
			return fmt.Errorf("the demo was interrupted: %w", ctx.Err())
		}
		if s.err != nil {
			return fmt.Errorf("%w: in step %d, %w", ErrUnexpected, i+1, s.err)
		}
	}
	s.say("\nAll %d steps went as the policy says they should.\n", len(story))
	if config.Stay {
		s.stay()
	}
	return s.err
}

// open starts a hospital, which trusts each that is running and is trusted by it.
func (s *stage) open(site string) *hospital.Hospital {
	if s.err != nil {
		return nil
	}
	opened, err := hospital.Start(s.ctx, hospital.Config{
		Site: site, Data: filepath.Join(s.config.Data, site), Policy: s.config.Policy,
		Facts: hospital.Member(), FieldsOut: hospital.MadeUpFieldsOut(),
	})
	if err != nil {
		s.err = fmt.Errorf("cannot start %s: %w", site, err)
		return nil
	}
	earlier := s.hospitals
	s.hospitals = append(s.hospitals, opened)
	for _, other := range earlier {
		s.do(func() error { return other.Admit(s.ctx, opened, hospital.Member()) })
		s.do(func() error { return opened.Admit(s.ctx, other, hospital.Member()) })
	}
	s.do(func() error { return opened.StartAgents(s.ctx) })
	for _, other := range earlier {
		s.do(func() error { return errors.Join(other.AwaitNode(s.ctx, opened), opened.AwaitNode(s.ctx, other)) })
	}
	return opened
}

func (s *stage) foundNetwork() {
	s.birmingham, s.barcelona, s.valencia = s.open("birmingham"), s.open("barcelona"), s.open("valencia")
	s.ada, s.ben, s.cy = s.signIn(s.birmingham, "ada"), s.signIn(s.birmingham, "ben"), s.signIn(s.birmingham, "cy")
	s.nuria, s.ines, s.pau = s.signIn(s.barcelona, "núria"), s.signIn(s.valencia, "inés"), s.signIn(s.valencia, "pau")
}

func (s *stage) stop() error {
	var stopping errgroup.Group
	for _, h := range s.hospitals {
		stopping.Go(h.Stop)
	}
	return stopping.Wait()
}

// reopen starts a stopped hospital again at its old address, now with its web page and following
// DATA/policy. It first writes that folder if it is not there.
func (s *stage) reopen(stopped *hospital.Hospital) error {
	config := stopped.Config
	config.Policy, config.Server = nil, server.Config{Dir: filepath.Join(config.Data, "policy"), PublicListen: stopped.Address()}
	config.GUI.Listen = "127.0.0.1:0"
	if _, err := os.Stat(config.Server.Dir); errors.Is(err, fs.ErrNotExist) {
		if err := os.CopyFS(config.Server.Dir, s.config.Policy); err != nil {
			return err
		}
	}
	reopened, err := hospital.Start(s.ctx, config)
	if err != nil {
		return err
	}
	s.hospitals[slices.Index(s.hospitals, stopped)] = reopened
	return reopened.StartAgents(s.ctx)
}

func (s *stage) stay() {
	for _, h := range s.hospitals {
		s.do(h.Stop)
		s.do(func() error { return s.reopen(h) })
	}
	if s.err != nil {
		return
	}
	data := text.Safe(s.edinburgh.Data)
	s.say("\nThe network stays up until you press Ctrl-C. Open a hospital's page, and sign in with the password %q:\n\n", hospital.Password)
	for _, h := range s.hospitals {
		s.say("  %-10s  %s  as %s\n", h.Site, h.PageURL(), strings.Join(s.signedIn[h.Site], ", "))
	}
	s.say(`
Each hospital has a desk, and follows edits to the folder "policy" beside it. In another terminal:

  export WARD_DESK=%q
  ward agent clinician login isla
  ward agent clinician find
  ward agent clinician classify p1 grade
  ward audit list --data %[2]q --resource case/p1
  ward status --data %[2]q
`, hospital.DeskIn(data), data)
	if s.err == nil {
		<-s.ctx.Done()
	}
}
