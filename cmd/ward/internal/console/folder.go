package console

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"testing/fstest"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// snapshot is the folder's policy files as they were read, in memory.
type snapshot struct {
	files fstest.MapFS
	*build
}

// build is what some files compile to.
type build struct {
	edits       edits
	parsed      *dsl.Folder
	diagnostics dsl.Diagnostics
	// policies is nil if there are errors.
	policies map[string]*pdp.Policy
}

func compile(files fstest.MapFS, previous *build) (*build, error) {
	source := dsl.Source{FS: files}
	if previous != nil {
		source.Previous = previous.parsed
	}
	parsed, err := dsl.Load(source)
	if err != nil {
		return nil, err
	}
	compiled, diagnostics := compiler.Compile(parsed)
	b := &build{parsed: parsed, diagnostics: diagnostics}
	if compiled != nil {
		b.policies = map[string]*pdp.Policy{}
	}
	for site, policy := range compiled {
		if previous != nil && previous.policies[site] != nil && previous.policies[site].Revision() == policy.Revision {
			b.policies[site] = previous.policies[site]
		} else {
			b.policies[site] = pdp.New(policy)
		}
	}
	return b, nil
}

func (b *build) sites() []string { return b.parsed.SiteIDs() }

// readFolder keeps the last snapshot if the folder has errors.
func (c *Console) readFolder(ctx context.Context) error {
	done, err := c.compiling.enter(ctx)
	if err != nil {
		return err
	}
	defer done()
	folder, err := c.options.Read()
	if err != nil {
		return err
	}
	dropTests(folder)
	next := &snapshot{files: filesOf(folder)}
	var previous *build
	if last := c.current(); last != nil {
		previous = last.build
	}
	if next.build, err = compile(next.files, previous); err != nil {
		return err
	}
	if folder.Diagnostics.HasErrors() || next.policies == nil {
		// These name the files as the user does.
		_, diagnostics := compiler.Compile(folder)
		return diagnostics.Errors()
	}
	if len(next.policies) == 0 {
		_, err := syntax.ChooseSite("", nil)
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.folder, c.scratch = next, nil
	return nil
}

// dropTests removes the tests and their diagnostics, since a mistake in a test changes no decision.
func dropTests(folder *dsl.Folder) {
	tests := map[*diag.File]bool{}
	for _, test := range folder.Tests {
		tests[test.Source] = true
	}
	folder.Tests = nil
	folder.Diagnostics = slices.DeleteFunc(folder.Diagnostics, func(d diag.Diagnostic) bool { return tests[d.Span.File] })
}

func filesOf(folder *dsl.Folder) fstest.MapFS {
	files := fstest.MapFS{}
	for _, file := range folder.Files() {
		files[file.Path] = &fstest.MapFile{Data: []byte(file.Source.Text)}
	}
	for name, table := range folder.Tables {
		if table.Fault == "" {
			files[name] = &fstest.MapFile{Data: []byte(table.Saved)}
		}
	}
	for site, own := range folder.Sites {
		if len(own) == 0 && !folder.Flat {
			files[path.Join("sites", site)] = &fstest.MapFile{Mode: fs.ModeDir}
		}
	}
	return files
}

// isSigned reports whether a path lies in the bundle, which no edit of the folder can change.
func (c *Console) isSigned(name string) bool {
	return c.options.Signed && strings.HasPrefix(name, "global/")
}

type opened struct {
	Folder string       `json:"folder"`
	Site   string       `json:"site"`
	Sites  []string     `json:"sites"`
	Flat   bool         `json:"flat"`
	Signed bool         `json:"signed"`
	Files  []string     `json:"files"`
	HasLog bool         `json:"has_log"`
	Edits  edits        `json:"edits"`
	Kinds  []audit.Kind `json:"kinds"`
	// Notices say what has become of the folder since it was last read.
	Notices []string `json:"notices,omitempty"`
}

// open reads the folder again, for a page that has just been loaded.
func (c *Console) open(ctx context.Context, _ struct{}) (*opened, error) {
	out := &opened{Folder: c.options.Dir, Site: c.options.Site, Signed: c.options.Signed, HasLog: c.options.Log != nil, Edits: edits{}, Kinds: audit.Kinds}
	before := c.current()
	if err := c.readFolder(ctx); err != nil {
		out.Notices = append(out.Notices, "The folder cannot be used as it is now, so this is the last policy that could.\n"+text.Shorten(err.Error(), 1000))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.Copy(out.Edits, c.kept)
	out.Sites, out.Flat = c.folder.sites(), c.folder.parsed.Flat
	for _, file := range c.folder.parsed.Files() {
		out.Files = append(out.Files, file.Path)
		if _, edited := c.kept[file.Path]; edited && (before.files[file.Path] == nil || string(before.files[file.Path].Data) != file.Source.Text) {
			out.Notices = append(out.Notices, file.Path+" has changed on disk. Your scratch copy of it does not have that change.")
		}
	}
	return out, nil
}

type fileText struct {
	Text string `json:"text"`
}

// file reads the snapshot, and never the disk. It gives no CSV file, whose other columns are none of the policy's.
func (c *Console) file(_ context.Context, in struct{ Path string }) (fileText, error) {
	folder := c.current()
	file := folder.files[in.Path]
	if file == nil || file.Mode.IsDir() || folder.parsed.Tables[in.Path] != nil {
		return fileText{}, fmt.Errorf("the policy has no file %s", text.Quote(in.Path))
	}
	return fileText{string(file.Data)}, nil
}
