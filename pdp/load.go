package pdp

import (
	"io/fs"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
)

// Load compiles the policy that a site sees in a folder. The site may be "" if
// the folder has only one. Mistakes in the policy give [dsl.Diagnostics] as the
// error, which prints them all with their source lines.
func Load(dir, site string) (*Policy, error) { return load(dsl.Dir(dir), site) }

// LoadFS is [Load] for a policy at the root of a file system, such as an embedded one.
func LoadFS(fsys fs.FS, site string) (*Policy, error) { return load(dsl.Source{FS: fsys}, site) }

func load(source dsl.Source, site string) (*Policy, error) {
	folder, err := dsl.LoadSite(source, site)
	if err != nil {
		return nil, err
	}
	policies, diagnostics := compiler.Compile(folder)
	if policies == nil {
		return nil, diagnostics.Errors()
	}
	return New(policies[folder.SiteIDs()[0]]), nil
}
