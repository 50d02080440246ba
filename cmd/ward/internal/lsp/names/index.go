package names

import (
	"maps"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// Cursor is a name that stands for what is being typed. See [Index.Offers].
const Cursor = "ward_cursor_"

// Index holds a folder's symbols, and their mentions in the chunks that have been resolved.
type Index struct {
	// Offers are the symbols that could stand where Cursor does.
	Offers []Offer
	// RawCEL are the strings that are given to cel(). The names inside them are not resolved.
	RawCEL []*Mention

	chunks   []*draft.Chunk
	siteIDs  []string
	global   *scope
	sites    map[string]*scope
	fixtures table
	mentions map[diag.Span]*Mention
	// resources are those of every layer.
	resources []*resource
	// afterDeclarations holds work that may refer to any declaration.
	afterDeclarations []func()
	// declared has the chunks whose rules and users have been declared.
	declared map[*draft.Chunk]bool
	// obligations has an entry for each action, with the parameters of those rules that have been resolved.
	obligations map[string][]*shape
	// evaluated has the locals, types and fixtures that have been, or are being, worked out.
	evaluated map[*Symbol]bool
	met       map[[2]*shape]bool
	spelt     map[*shape]bool
	functions table
	depth     int
}

// Offer is a symbol to complete with.
type Offer struct {
	*Symbol
	// NeedsQuotes is set for a string that is wanted where no quote has been typed.
	NeedsQuotes bool
}

func (x *Index) offer(among table, needsQuotes bool) {
	for _, name := range slices.Sorted(maps.Keys(among)) {
		for _, s := range among[name] {
			x.Offers = append(x.Offers, Offer{s, needsQuotes})
		}
	}
}

// Declare returns an index of the chunks' declarations. Rules and tests are most of a large
// policy, so they are left for [Index.Resolve].
func Declare(chunks []*draft.Chunk, sites []string) *Index {
	x := &Index{
		chunks: chunks, siteIDs: sites, sites: map[string]*scope{}, fixtures: table{}, mentions: map[diag.Span]*Mention{},
		declared: map[*draft.Chunk]bool{}, obligations: map[string][]*shape{}, evaluated: map[*Symbol]bool{},
		met: map[[2]*shape]bool{}, spelt: map[*shape]bool{}, functions: table{},
	}
	for name, f := range grammar.Functions {
		x.functions.add(&Symbol{Kind: Function, Name: name, Detail: name + "(" + f.Usage + ") → " + f.Result, Description: f.Description})
	}
	layers := map[string][]*draft.Chunk{}
	for _, chunk := range chunks {
		if grammar.IsTest(chunk.Path) {
			x.declareFixtures(chunk)
		} else {
			layers[chunk.Site] = append(layers[chunk.Site], chunk)
		}
	}
	x.global = x.newScope("", &scope{})
	x.global.declare(layers[""])
	for _, site := range sites {
		x.sites[site] = x.newScope(site, x.global)
		x.sites[site].declare(layers[site])
	}
	for _, work := range x.afterDeclarations {
		work()
	}
	return x
}

// Resolve finds the mentions in one chunk. A string in a local or a fixture gets its meaning from
// where that is used, so for such a chunk it may resolve others too.
func (x *Index) Resolve(chunk *draft.Chunk) {
	isShared := func(block *syntax.Block) bool { return block.Type == "locals" || block.Type == "fixtures" }
	switch {
	case slices.ContainsFunc(chunk.Readable().Blocks, isShared):
		x.ResolveAll()
	case grammar.IsTest(chunk.Path):
		x.resolveTests([]*draft.Chunk{chunk})
	default:
		x.resolveRules(chunk)
	}
}

// ResolveAll finds every mention in the folder.
func (x *Index) ResolveAll() {
	for _, chunk := range x.chunks {
		x.resolveRules(chunk)
	}
	x.resolveTests(x.chunks)
	for _, s := range slices.AppendSeq([]*scope{x.global}, maps.Values(x.sites)) {
		for _, same := range s.locals {
			if !x.evaluated[same[0]] {
				s.anyResource().local(same[0])
			}
		}
	}
}

// At returns the mention that an offset in a chunk's source is in, or at the end of. It returns nil if there is none that stands for something.
func (x *Index) At(chunk *draft.Chunk, offset int) (found *Mention) {
	for at, m := range x.mentions {
		if at.File == chunk.Source && int(at.Start) <= offset && offset <= int(at.End) && len(m.Meanings()) > 0 {
			if found == nil || at.Start > found.Span.Start {
				found = m
			}
		}
	}
	return found
}

// Declarations returns the mentions that declare something other than a key or a variable, in no order.
func (x *Index) Declarations() (found []*Mention) {
	for _, chunk := range x.chunks {
		x.declareRulesAndUsers(chunk)
	}
	for _, m := range x.mentions {
		if s := m.Declares; s != nil && s.Kind != Key && s.Kind != Variable {
			found = append(found, m)
		}
	}
	return found
}

// scopeOf returns what a site sees. For any other id, that is the global layer.
func (x *Index) scopeOf(site string) *scope {
	if s := x.sites[site]; s != nil {
		return s
	}
	return x.global
}
