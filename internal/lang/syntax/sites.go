package syntax

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/support/text"
)

// SiteIDs returns the folder's sites in order.
func (f *Folder) SiteIDs() []string { return slices.Sorted(maps.Keys(f.Sites)) }

// Files returns the files of every layer, then the tests.
func (f *Folder) Files() []*File {
	files := slices.Clone(f.Global)
	for _, site := range f.SiteIDs() {
		files = append(files, f.Sites[site]...)
	}
	return append(files, f.Tests...)
}

// ChooseSite returns the wanted site, or the only one if wanted is "".
func ChooseSite(wanted string, sites []string) (string, error) {
	wanted = text.NFC(wanted)
	switch {
	case slices.Contains(sites, wanted):
		return wanted, nil
	case len(sites) == 0:
		return "", errors.New("the policy has a global layer and no site; make a folder sites/ID, which may be empty")
	case wanted != "":
		return "", fmt.Errorf("the policy has no site %s; %s", text.Quote(wanted), text.Suggest(wanted, sites))
	case len(sites) > 1:
		return "", fmt.Errorf("the policy has several sites, so name one: %s", text.List(sites))
	}
	return sites[0], nil
}
