package policytest

import (
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/syntax"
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
