package dsl

import "github.com/wardpolicy/ward/internal/lang/syntax"

// Outline finds the files that [Load] would read, and the mistakes in how they
// are laid out, without opening any. The result is not for compiling.
func Outline(source Source) (*Folder, error) {
	found, err := scan(source, func(sites []string) ([]string, error) { return sites, nil })
	if err != nil {
		return nil, err
	}
	return found.Folder, nil
}

// OutlineSite is [Outline] for the files that [LoadSite] would read.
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
