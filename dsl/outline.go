package dsl

import "github.com/wardpolicy/ward/internal/lang/syntax"

// OutlineSite finds the files that [LoadSite] would read, and the mistakes in
// how they are laid out, without opening any. The result is not for compiling.
func OutlineSite(source Source, site string) (*Folder, error) {
	found, err := scan(source, func(sites []string) ([]string, error) {
		chosen, err := syntax.ChooseSite(site, sites)
		return []string{chosen}, err
	})
	if err != nil {
		return nil, err
	}
	found.Tests = nil
	return found.Folder, nil
}
