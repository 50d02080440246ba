package policytest

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/notice"
	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp"
)

// Draft is a folder's global layer, checked and ready for its tests and proofs.
type Draft struct {
	Files []model.SourceFile
	// Tests are those that lie outside sites/.
	Tests []*Test
	// Invariants are the files of those that lie outside sites/, for the bundle to carry.
	Invariants []model.SourceFile
	// Alone is the global layer under an empty site's, with the invariants that name no sites.
	// AtSites are the folder's own sites, with the carried invariants that must hold at each.
	Alone   *compiler.Policy
	AtSites []*compiler.Policy
	// policies are those of the sites at which the tests run.
	policies    map[string]*compiler.Policy
	Diagnostics dsl.Diagnostics
}

// Check returns why the draft must not be signed: an error in it, or a test that fails.
// It gives each test's result to report.
func (d *Draft) Check(report func(*Test, Result)) error {
	if mistakes := d.Diagnostics.Errors(); len(mistakes) > 0 {
		return fmt.Errorf("the policy has %s", text.Count(len(mistakes), "error"))
	}
	policies, failures := map[string]*pdp.Policy{}, 0
	for site, compiled := range d.policies {
		policies[site] = pdp.New(compiled)
	}
	for _, test := range d.Tests {
		result := test.Run(policies[test.Site])
		report(test, result)
		if !result.Passed {
			failures++
		}
	}
	if failures > 0 {
		return fmt.Errorf("%s failed", text.Count(failures, "test"))
	}
	return nil
}

// NewDraft takes over a whole folder. A site's mistakes are errors only if a test of
// the global layer runs at that site, so that no site can hold up the network.
func NewDraft(folder *dsl.Folder) *Draft {
	d := &Draft{Files: globalFiles(folder), Invariants: NetworkInvariants(folder)}
	hasSites := !folder.Flat && len(folder.Sites) > 0
	folder.Flat = false // The compiler then refuses users in the global layer.
	siteOf := sitesOfFiles(folder)
	setSiteTestsAside(folder)
	whole := *folder
	whole.Tests = nil // A server reads none.
	unknownSites := CheckNamedSites(folder)
	AddStandInSites(folder)
	var problems dsl.Diagnostics
	d.Tests, problems = Read(folder)
	d.policies, d.Diagnostics = compiler.Compile(narrow(folder, siteOf, d.sites()...))
	d.Diagnostics = slices.Concat(d.Diagnostics, problems, unknownSites, checkAlone(folder))
	if len(d.Diagnostics.Errors()) == 0 {
		d.reviewWhole(&whole, siteOf)
		d.Diagnostics = append(d.Diagnostics, Notices(d.Tests, d.policies)...)
	}
	if len(d.Invariants) > 0 && !d.Diagnostics.HasErrors() {
		d.compileAlone(folder, siteOf)
		d.compileAtSites(folder, siteOf, hasSites)
	}
	d.Diagnostics = d.Diagnostics.Sorted()
	return d
}

// globalFiles returns the global layer's files under global/, with what a revision keeps of its hierarchies' files.
func globalFiles(folder *dsl.Folder) (files []model.SourceFile) {
	add := func(name, content string) {
		if folder.Flat {
			name = path.Join("global", name)
		}
		files = append(files, model.SourceFile{Path: name, Text: content})
	}
	for _, file := range folder.Global {
		add(file.Path, file.Source.Text)
		for _, use := range file.Tables {
			// The compiler refuses a file that cannot be kept, and any directory in this layer.
			kept, _, _ := sheet.Keep(folder.Tables[use.Path].Saved, use.Encoding, sheet.HierarchyColumns)
			add(use.Path, kept)
		}
	}
	return files
}

func (d *Draft) sites() (ids []string) {
	for _, test := range d.Tests {
		ids = append(ids, test.Site)
	}
	return ids
}

// checkAlone finds what the compiler allows in a folder, but must not be published.
func checkAlone(folder *dsl.Folder) (problems dsl.Diagnostics) {
	declares := false
	for _, file := range folder.Global {
		declares = declares || file.Broken || !file.IsEmpty()
		// The folder above a policy is flat, and would give away every site's rules.
		if !strings.HasPrefix(file.Path, "global/") && strings.Contains("/"+strings.ToLower(file.Path), "/sites/") {
			problems.Errorf(diag.Span{File: file.Source}, "this looks like a site's file, which must not go into a bundle").Hint = "give the folder that holds global/ and sites/"
		}
	}
	if !declares && len(folder.Files()) > len(folder.Global)+len(folder.Tests) {
		problems.Errorf(diag.Span{File: &diag.File{Name: folder.Name}}, "there is no global layer to sign: global/ has no policy files, or they are empty")
	}
	return problems
}

// setSiteTestsAside drops the sites' own tests, but keeps their fixtures, which all tests share.
func setSiteTestsAside(folder *dsl.Folder) {
	for _, file := range folder.Tests {
		if file.Site != "" {
			file.Blocks = slices.DeleteFunc(file.Blocks, func(block *syntax.Block) bool { return block.Type != "fixtures" })
			folder.Diagnostics = slices.DeleteFunc(folder.Diagnostics, func(d diag.Diagnostic) bool { return d.Span.File == file.Source })
			file.Broken = false
		}
	}
}

func sitesOfFiles(folder *dsl.Folder) map[*diag.File]string {
	siteOf := map[*diag.File]string{}
	for _, file := range folder.Files() {
		if syntax.IsSitesOwn(file) {
			siteOf[file.Source] = file.Site
		}
	}
	return siteOf
}

// OnlySite returns the global layer with one site, and without the others' mistakes.
func OnlySite(folder *dsl.Folder, site string) *dsl.Folder {
	return narrow(folder, sitesOfFiles(folder), site)
}

// narrow returns the global layer with only these sites.
func narrow(folder *dsl.Folder, siteOf map[*diag.File]string, sites ...string) *dsl.Folder {
	part := *folder
	part.Sites = maps.Clone(folder.Sites)
	maps.DeleteFunc(part.Sites, func(id string, _ []*syntax.File) bool { return !slices.Contains(sites, id) })
	part.Diagnostics = slices.DeleteFunc(slices.Clone(folder.Diagnostics), func(d diag.Diagnostic) bool {
		site := siteOf[d.Span.File]
		return site != "" && !slices.Contains(sites, site)
	})
	return &part
}

// reviewWhole adds what shows only with every site's files: the notices about the global layer, and the sites that would refuse it.
func (d *Draft) reviewWhole(folder *dsl.Folder, siteOf map[*diag.File]string) {
	policies, problems := compiler.Compile(folder)
	if len(policies) == 0 {
		policies = d.policies
	}
	for _, found := range notice.OfPolicies(policies, time.Now()) {
		if siteOf[found.Span.File] == "" {
			d.Diagnostics = append(d.Diagnostics, found)
		}
	}
	warned := map[string]bool{}
	for _, problem := range problems.Errors() {
		if site := siteOf[problem.Span.File]; !warned[site] {
			warned[site] = true
			d.Diagnostics.Warnf(problem.Span, "with these files, site %s would refuse the bundle: %s", text.Quote(site), problem.Message)
		}
	}
}

// AddStandInSites lets the tests and invariants of a folder that has no sites run: each site
// that they name has an empty layer, and one that names none runs at the site "local".
func AddStandInSites(folder *dsl.Folder) {
	if len(folder.Sites) > 0 {
		return
	}
	folder.Sites = map[string][]*syntax.File{}
	for _, file := range folder.Tests {
		file.Site = syntax.FlatSite
		for block := range syntax.Invariants(file) {
			if block.Attribute("sites") == nil {
				folder.Sites[syntax.FlatSite] = nil
			}
			for _, name := range syntax.NamedSites(block) {
				folder.Sites[name.Text] = nil
			}
		}
		for _, block := range file.Blocks {
			if block.Type != "test" {
				continue
			}
			site := siteNamedBy(block, syntax.FlatSite)
			cases := casesOf(block)
			if len(cases) == 0 || block.Attribute("site") != nil {
				folder.Sites[site] = nil
			}
			for _, row := range cases {
				folder.Sites[siteNamedBy(row, site)] = nil
			}
		}
	}
}

func siteNamedBy(block *syntax.Block, otherwise string) string {
	if named := block.Value("site"); named != nil && named.Kind == syntax.String && named.Text != "" {
		return named.Text
	}
	return otherwise
}
