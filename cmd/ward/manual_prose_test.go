//go:build unix

package main

import (
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var (
	testName   = regexp.MustCompile("`(Test[A-Z]\\w+|test \"[^\"]+\")`")
	link       = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug  = regexp.MustCompile(`[^\w -]`)
	sourcePath = regexp.MustCompile("(?:`|\\./)((?:agents|cmd|compiler|dsl|internal|pdp|pep|spec)/[\\w/.]*\\w)")
)

// forContributors are the pages that may name tests. The others are for users.
var forContributors = []string{"CONTRIBUTING.md", "docs/architecture.md", "docs/assurance.md"}

// TestTheManualRefersToWhatExists checks each page's Go excerpts, tests, source paths and links.
func TestTheManualRefersToWhatExists(t *testing.T) {
	testkit.SkipUnderRace(t)
	pages, code := readProject(t)
	for name, page := range pages {
		for _, block := range fenced.FindAllStringSubmatch(page, -1) {
			if block[1] == "go" && !strings.Contains(code, withoutLayout(block[2])) {
				t.Errorf("%s: this is in no file:\n%s", name, block[2])
			}
		}
		for _, cited := range testName.FindAllStringSubmatch(page, -1) {
			if !strings.Contains(code, "func "+cited[1]+"(") && !strings.Contains(code, cited[1]+" {") {
				t.Errorf("%s: there is no %s", name, cited[1])
			}
			if !slices.Contains(forContributors, name) {
				t.Errorf("%s: %s belongs in docs/assurance.md", name, cited[1])
			}
		}
		for _, cited := range sourcePath.FindAllStringSubmatch(page, -1) {
			if !exists(cited[1]) && !exists(path.Join(path.Dir(name), cited[1])) {
				t.Errorf("%s: there is no %s", name, cited[1])
			}
		}
		for _, found := range link.FindAllStringSubmatch(prose(page), -1) {
			target, anchor := name, found[2]
			if found[1] != "" {
				target = path.Join(path.Dir(name), found[1])
			}
			if !exists(target) || anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s: broken link %s", name, found[0])
			}
		}
	}
}

// A reader may start on any page, so each spells these out where it first uses them.
func TestTheManualSpellsOutItsAbbreviations(t *testing.T) {
	testkit.SkipUnderRace(t)
	pages, _ := readProject(t)
	for name, page := range pages {
		words := strings.Join(strings.Fields(strings.ReplaceAll(prose(page), "*", "")), " ")
		for short, long := range map[string]string{"PDP": "policy decision point", "PEP": "policy enforcement point"} {
			before, _, used := strings.Cut(words, short)
			if used && !strings.HasSuffix(before, long+" (") {
				t.Errorf("%s: write %q at the first use", name, long+" ("+short+")")
			}
		}
	}
}

func exists(inProject string) bool {
	_, err := os.Stat(path.Join("../..", inProject))
	return err == nil
}

// prose returns a page without its code blocks.
func prose(page string) string { return fenced.ReplaceAllString(page, "") }

// anchors returns the names by which links reach a page's headings, as GitHub makes them.
func anchors(page string) (names []string) {
	for _, found := range heading.FindAllStringSubmatch(prose(page), -1) {
		names = append(names, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(found[1]), ""), " ", "-"))
	}
	return names
}
