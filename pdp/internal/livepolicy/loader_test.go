package livepolicy

import "github.com/wardpolicy/ward/compiler"

// Loader loads a folder as a Watcher does, but when it is asked to, with no wait for
// stillness. Its first Load is a cold one; each later one reuses what has not changed.
// A server then indexes the policy with pdp.New, and stores its source.
type Loader struct{ folder folder }

// NewLoader reads nothing yet. The site may be "" if the folder has only one.
func NewLoader(dir, site string) *Loader { return &Loader{newFolder(dir, site)} }

// Load compiles the folder as it now is. Mistakes give dsl.Diagnostics as the error.
func (l *Loader) Load() (*compiler.Policy, error) {
	found := compile(l.folder.survey())
	return found.tried.policy, found.err
}
