package console

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/notice"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

const (
	maxEditBytes     = hclfile.MaxBytes
	maxEditedFiles   = 1000
	diagnosticsShown = 100
)

// edits are the texts of the files that a scratch copy changes or adds, by path. A page
// sends them with each call, so two pages cannot get one another's answers.
type edits map[string]string

// over returns the folder's files with the edits.
func (c *Console) over(folder *snapshot, changes edits) (fstest.MapFS, error) {
	if len(changes) > maxEditedFiles {
		return nil, fmt.Errorf("a scratch copy may change at most %d files", maxEditedFiles)
	}
	files, size := maps.Clone(folder.files), 0
	for name, content := range changes {
		if why := c.unfit(folder, name); why != "" {
			return nil, fmt.Errorf("%s cannot be in the scratch copy: %s", text.Quote(name), why)
		}
		size += len(content)
		if size > maxEditBytes {
			return nil, fmt.Errorf("the edited files are larger than the limit of %d MiB", maxEditBytes>>20)
		}
		files[name] = &fstest.MapFile{Data: []byte(content)}
	}
	for name := range files {
		for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
			if files[dir] != nil && !files[dir].Mode.IsDir() {
				return nil, fmt.Errorf("%s cannot be both a file and a folder", text.Quote(dir))
			}
		}
	}
	return files, nil
}

// unfit says why a file cannot be in the scratch copy, or returns "". It refuses one that
// loading would skip in silence, or that would be unpacked outside the folder.
func (c *Console) unfit(folder *snapshot, name string) string {
	switch lower := strings.ToLower(name); {
	case c.isSigned(name):
		return "the global layer comes from the signed bundle"
	case folder.parsed.Tables[name] != nil:
		return "a CSV file is changed where it comes from"
	case folder.files[name] != nil && !folder.files[name].Mode.IsDir():
		return ""
	case !fs.ValidPath(name) || strings.ContainsAny(name, `\:`) || text.Safe(name) != name || len(name) > 255:
		return "give a path inside the policy folder, such as sites/ID/new.hcl"
	case strings.Contains("/"+name, "/."):
		return "names that start with a dot are skipped"
	case !strings.HasSuffix(lower, ".hcl"):
		return "a policy file's name ends in .hcl"
	case strings.HasSuffix(lower, ".test.hcl"):
		return `tests are run by "ward test"`
	}
	return ""
}

// built returns the folder's policy with the edits, if there are any.
func (c *Console) built(ctx context.Context, changes edits) (*build, error) {
	if len(changes) == 0 {
		return c.current().build, nil
	}
	done, err := c.compiling.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	c.mu.Lock()
	folder, previous := c.folder, cmp.Or(c.scratch, c.folder.build)
	c.mu.Unlock()
	if maps.Equal(previous.edits, changes) {
		return previous, nil
	}
	files, err := c.over(folder, changes)
	if err != nil {
		return nil, err
	}
	next, err := compile(files, previous)
	if err != nil {
		return nil, err
	}
	next.edits = changes
	c.mu.Lock()
	defer c.mu.Unlock()
	c.scratch = next
	return next, nil
}

// sound is like built, but fails if the edited policy has errors.
func (c *Console) sound(ctx context.Context, changes edits) (*build, error) {
	b, err := c.built(ctx, changes)
	if err == nil && b.policies == nil {
		return nil, fmt.Errorf("the scratch copy has %s, so it decides nothing", text.Count(len(b.diagnostics.Errors()), "error"))
	}
	return b, err
}

// choice names a policy: a site's, in the folder or in a scratch copy.
type choice struct {
	Site  string
	Edits edits
}

func (c *Console) policy(ctx context.Context, chosen choice) (*pdp.Policy, error) {
	b, err := c.sound(ctx, chosen.Edits)
	if err != nil {
		return nil, err
	}
	site, err := syntax.ChooseSite(cmp.Or(chosen.Site, c.options.Site), b.sites())
	return b.policies[site], err
}

type checked struct {
	Errors   int `json:"errors"`
	Warnings int `json:"warnings"`
	Notices  int `json:"notices"`
	// Diagnostics are the first of them: errors, then warnings, then notices.
	Diagnostics dsl.Diagnostics `json:"diagnostics"`
	Sites       []string        `json:"sites"`
}

// check also keeps the edits, for the next page that is loaded.
func (c *Console) check(ctx context.Context, in struct{ Edits edits }) (*checked, error) {
	if _, err := c.over(c.current(), in.Edits); err != nil {
		return nil, err
	}
	c.mu.Lock()
	c.kept = in.Edits
	c.mu.Unlock()
	b, err := c.built(ctx, in.Edits)
	if err != nil {
		return nil, err
	}
	compiled := map[string]*compiler.Policy{}
	for site, policy := range b.policies {
		compiled[site] = policy.Compiled()
	}
	errors, warnings := b.diagnostics.Errors(), b.diagnostics.Warnings()
	notices := append(b.diagnostics.Notices(), notice.OfPolicies(compiled, time.Now())...)
	all := slices.Concat(errors, warnings, notices)
	shown := append(dsl.Diagnostics{}, all[:min(len(all), diagnosticsShown)]...)
	return &checked{len(errors), len(warnings), len(notices), shown, b.sites()}, nil
}
