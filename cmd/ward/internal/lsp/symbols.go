package lsp

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
	"github.com/wardpolicy/ward/internal/lang/grammar"
)

// The protocol's kinds of symbol.
const (
	symbolNamespace = 3
	symbolClass     = 5
	symbolMethod    = 6
	symbolField     = 8
	symbolFunction  = 12
	symbolVariable  = 13
	symbolConstant  = 14
)

// symbolKind takes a block's type, or a kind of name.
func symbolKind(of string) int {
	switch of {
	case grammar.SetType, string(names.Set), "locals", "types", "fixtures", "settings":
		return symbolNamespace
	case "resource", string(names.Resource), "subject", "context", string(names.Type):
		return symbolClass
	case "operation", "test", "case", "invariant":
		return symbolMethod
	case "permit", "deny", "obligation", string(names.Rule):
		return symbolFunction
	case string(names.Attribute), string(names.Field):
		return symbolField
	case string(names.Local), string(names.Fixture):
		return symbolVariable
	}
	return symbolConstant
}

// documentSymbols gives a tree, or a list to an editor that cannot show one.
func (s *server) documentSymbols(ctx context.Context, params documentParams) (any, error) {
	tree := []*documentSymbol{}
	v, file := s.viewOf(params.TextDocument.URI)
	if file == nil {
		return tree, nil
	}
	for _, chunk := range file.Chunks {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		found := outliner{chunk, v.ruler(file)}.blocks(chunk.Body(), grammar.OfFile(file.Path))
		if chunk.Continues() && len(found) > 0 && len(tree) > 0 {
			set := tree[len(tree)-1]
			set.Children, set.Range.End = append(set.Children, found[0].Children...), found[0].Range.End
			found = found[1:]
		}
		tree = append(tree, found...)
	}
	if s.client.Capabilities.TextDocument.DocumentSymbol.Hierarchical {
		return tree, nil
	}
	return flatten([]symbolInformation{}, tree, v.uri(file.Path), ""), nil
}

func flatten(list []symbolInformation, tree []*documentSymbol, uri, container string) []symbolInformation {
	for _, symbol := range tree {
		list = append(list, symbolInformation{symbol.Name, symbol.Kind, location{uri, symbol.Range}, container})
		list = flatten(list, symbol.Children, uri, symbol.Name)
	}
	return list
}

// outliner lists the symbols of one chunk.
type outliner struct {
	chunk *draft.Chunk
	ruler *ruler
}

func (o outliner) symbol(name, detail string, kind int, whole, head hcl.Range) *documentSymbol {
	convert := func(r hcl.Range) textRange {
		return o.ruler.between(o.chunk.InFile(r.Start.Byte), o.chunk.InFile(r.End.Byte))
	}
	// The protocol wants the head inside the whole, which after a syntax error may be cut short.
	return &documentSymbol{Name: name, Detail: detail, Kind: kind, Range: convert(hcl.RangeOver(head, whole)), SelectionRange: convert(head)}
}

func (o outliner) blocks(body *hclsyntax.Body, allowed *grammar.Shape) (found []*documentSymbol) {
	for _, block := range body.Blocks {
		inner := allowed.Blocks[block.Type]
		if inner == nil || block.Type == "request" || block.Type == "expect" {
			continue
		}
		name, detail := strings.TrimSpace(strings.Join(block.Labels, " ")), block.Type
		if name == "" {
			name, detail = block.Type, ""
		}
		symbol := o.symbol(name, detail, symbolKind(block.Type), block.Range(), block.DefRange())
		symbol.Children = append(o.entries(block, inner), o.blocks(block.Body, inner)...)
		found = append(found, symbol)
	}
	return found
}

// entries returns the locals, types, fixtures or attributes that a block declares.
func (o outliner) entries(block *hclsyntax.Block, allowed *grammar.Shape) (found []*documentSymbol) {
	if allowed.Open {
		byPlace := func(a, b *hclsyntax.Attribute) int { return a.SrcRange.Start.Byte - b.SrcRange.Start.Byte }
		for _, entry := range slices.SortedFunc(maps.Values(block.Body.Attributes), byPlace) {
			found = append(found, o.symbol(entry.Name, "", symbolVariable, entry.SrcRange, entry.NameRange))
		}
		return found
	}
	attributes := block.Body.Attributes["attributes"]
	if attributes == nil || block.Type == "user" {
		return nil
	}
	entries, _ := hcl.ExprMap(attributes.Expr) // The compiler reports one that is no object.
	for _, entry := range entries {
		key := entry.Key.Range()
		if name := strings.Trim(o.chunk.Source.Span(key.Start.Byte, key.End.Byte).Text(), `" `); name != "" {
			found = append(found, o.symbol(name, "", symbolField, entry.Value.Range(), key))
		}
	}
	return found
}

// workspaceSymbols searches the folders in which a document is open.
func (s *server) workspaceSymbols(_ context.Context, params workspaceSymbolParams) ([]symbolInformation, error) {
	const most = 1000
	found, query := []symbolInformation{}, strings.ToLower(params.Query)
	for _, f := range s.folders {
		v := s.view(f)
		matching := map[draft.Place]*names.Symbol{}
		for _, m := range names.Declare(f.chunks(), f.SiteIDs()).Declarations() {
			if strings.Contains(strings.ToLower(cmp.Or(m.Declares.Title, m.Name)), query) && strings.TrimSpace(m.Name) != "" {
				matching[v.locate(m.Span)] = m.Declares
			}
		}
		for _, at := range slices.SortedFunc(maps.Keys(matching), draft.Place.Compare) {
			if symbol := matching[at]; len(found) < most {
				found = append(found, symbolInformation{cmp.Or(symbol.Title, symbol.Name), symbolKind(string(symbol.Kind)), v.location(at), string(symbol.Kind)})
			}
		}
	}
	return found, nil
}
