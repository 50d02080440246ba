package policytest

import (
	"slices"
	"strings"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

// CheckNamedSites reports each site that an invariant names and the folder lacks, since
// nothing would be proved there.
func CheckNamedSites(folder *syntax.Folder) (problems diag.List) {
	if len(folder.Sites) == 0 {
		return nil // Each gets a stand-in.
	}
	sites := folder.SiteIDs()
	for _, file := range folder.Tests {
		for block := range syntax.Invariants(file) {
			for _, name := range syntax.NamedSites(block) {
				if _, err := syntax.ChooseSite(name.Text, sites); err != nil {
					problems.Errorf(name.Span, "%v", err)
				}
			}
		}
	}
	return problems
}

// NetworkInvariants returns the test files outside sites/ that have invariants, cut down to
// those. Tests, fixtures and the comments between blocks may name people, so they are left
// out. Each invariant stays on its line.
func NetworkInvariants(folder *syntax.Folder) (files []model.SourceFile) {
	for _, file := range folder.Tests {
		if syntax.IsSitesOwn(file) || file.Broken {
			continue
		}
		body, problems := hclfile.ParseText(file.Source)
		if len(problems) > 0 {
			continue
		}
		var kept strings.Builder
		source, end := file.Source.Text, 0
		for _, block := range body.Blocks {
			if at := block.Range(); block.Type == "invariant" {
				kept.WriteString(strings.Repeat("\n", strings.Count(source[end:at.Start.Byte], "\n")))
				kept.WriteString(source[at.Start.Byte:at.End.Byte])
				end = at.End.Byte
			}
		}
		if kept.Len() > 0 {
			files = append(files, model.SourceFile{Path: file.Path, Text: kept.String() + "\n"})
		}
	}
	return files
}

// anySite is the id of a site of which nothing is known.
const anySite = "any-site"

// compileAlone needs the invariants that name no sites to compile without any site's files.
func (d *Draft) compileAlone(folder *syntax.Folder, siteOf map[*diag.File]string) {
	alone := narrow(folder, siteOf)
	alone.Sites = map[string][]*syntax.File{anySite: nil}
	policies, problems := compiler.Compile(alone)
	d.Alone = policies[anySite]
	for _, problem := range problems.Errors() {
		problem.Hint = `a bundle carries this invariant to every site; if it uses what one site declares, name that site, as in sites = ["ID"]`
		d.Diagnostics = append(d.Diagnostics, problem)
	}
}

// compileAtSites compiles each site by itself, so that one's mistakes do not hide another's
// results. If the folder has no sites of its own, only the stand-ins that invariants name count.
func (d *Draft) compileAtSites(folder *syntax.Folder, siteOf map[*diag.File]string, hasSites bool) {
	for _, site := range folder.SiteIDs() {
		if !hasSites && !isNamed(folder, site) {
			continue
		}
		policies, problems := compiler.Compile(narrow(folder, siteOf, site))
		if policies != nil {
			d.AtSites = append(d.AtSites, policies[site])
			continue
		}
		first := problems.Errors()[0]
		if siteOf[first.Span.File] == "" { // Those in its own files have had their warning.
			d.Diagnostics.Warnf(first.Span, "no invariant was proved at site %s: %s", text.Quote(site), first.Message)
		}
	}
}

func isNamed(folder *syntax.Folder, site string) bool {
	for _, file := range folder.Tests {
		for block := range syntax.Invariants(file) {
			if slices.ContainsFunc(syntax.NamedSites(block), func(name *syntax.Expr) bool { return name.Text == site }) {
				return true
			}
		}
	}
	return false
}
