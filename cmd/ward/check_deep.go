package main

import (
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/finding"
	"github.com/wardpolicy/ward/cmd/ward/internal/prove"
	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// review adds the notices of --deep, and returns what it has left open. The rules of a bundle are for its publisher to review.
func (f *compiledFolder) review(cmd *cobra.Command, isBundled bool) (leftOpen string, _ error) {
	if f.policies == nil {
		return "--deep needs a policy without errors\n", nil
	}
	var global *compiler.Policy
	if !f.parsed.Flat && !isBundled {
		const standIn = "elsewhere"
		alone, diagnostics := compiler.Compile(&dsl.Folder{
			Name: f.parsed.Name, Global: f.parsed.Global, Tables: f.parsed.Tables, Sites: map[string][]*syntax.File{standIn: nil},
		})
		global = alone[standIn]
		if global == nil && slices.ContainsFunc(f.parsed.Global, func(file *syntax.File) bool { return file.Rules > 0 }) {
			return "", reportErrors(cmd, diagnostics.Errors())
		}
	}
	var sites []*compiler.Policy
	for _, id := range slices.Sorted(maps.Keys(f.policies)) {
		sites = append(sites, f.policies[id])
	}
	reviews := prove.ReviewLayers(cmd.Context(), global, sites)
	f.diagnostics = slices.Concat(f.diagnostics, finding.Notices(reviews, f.diagnostics.Warnings())).Sorted()
	return finding.LeftOpen(reviews), cmd.Context().Err()
}
