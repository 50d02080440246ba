package lsp

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/hashicorp/hcl/v2/hclwrite"
	"github.com/zclconf/go-cty/cty"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/support/text"
)

// The protocol's kinds of completion item.
const (
	itemFunction = 3
	itemField    = 5
	itemVariable = 6
	itemProperty = 10
	itemKeyword  = 14
	itemMember   = 20
)

var itemKinds = map[names.Kind]int{
	names.Function: itemFunction, names.Attribute: itemField, names.Field: itemField, names.Key: itemField, names.Builtin: itemKeyword,
	names.Local: itemVariable, names.Fixture: itemVariable, names.Variable: itemVariable, names.Type: itemVariable, names.Hierarchy: itemVariable,
}

func isWordCharacter(r rune) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r) || r == '_' || r == '-'
}

func (s *server) complete(_ context.Context, params positionParams) ([]completionItem, error) {
	items := []completionItem{}
	v, file := s.viewOf(params.TextDocument.URI)
	if file == nil {
		return items, nil
	}
	offset := v.ruler(file).offset(params.Position)
	chunk := file.ChunkAt(offset).Narrowed(file, offset)
	cursor := chunk.InSource(offset)
	t := typingAt(chunk.Source.Text, cursor)
	if t == nil {
		return items, nil
	}
	mended := t.mend(chunk)
	if allowed, set := bodyAround(mended.Body(), grammar.OfFile(file.Path)); allowed != nil {
		items = append(items, grammarItems(allowed, set)...)
	} else {
		// The mended block comes first, so that its locals and fixtures are those that count.
		index := names.Declare(append([]*draft.Chunk{mended}, v.chunks()...), v.SiteIDs())
		index.Resolve(mended)
		items = append(items, nameItems(index.Offers, file, t)...)
	}
	replaced := v.ruler(file).between(offset-(cursor-len(t.before)), offset+len(chunk.Source.Text)-len(t.after)-cursor)
	for i := range items {
		items[i].TextEdit.Range, items[i].SortText = replaced, fmt.Sprintf("%06d", i)
	}
	return items, nil
}

// bodyAround returns what may stand in the body in which the cursor starts an attribute or a block,
// and the attributes that are set there. It returns nil if the cursor is anywhere else.
func bodyAround(body *hclsyntax.Body, allowed *grammar.Shape) (_ *grammar.Shape, set hclsyntax.Attributes) {
	if body.Attributes[names.Cursor] != nil {
		return allowed, body.Attributes
	}
	for _, block := range body.Blocks {
		if block.Type == names.Cursor {
			return allowed, body.Attributes
		}
		if inner := allowed.Blocks[block.Type]; inner != nil {
			if found, set := bodyAround(block.Body, inner); found != nil {
				return found, set
			}
		}
	}
	return nil, nil
}

func grammarItems(allowed *grammar.Shape, set hclsyntax.Attributes) (items []completionItem) {
	for _, name := range allowed.Attributes {
		if set[name] == nil {
			items = append(items, completionItem{Label: name, Kind: itemProperty, Detail: "attribute", TextEdit: textEdit{NewText: name}})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(allowed.Blocks)) {
		items = append(items, completionItem{Label: name, Kind: itemKeyword, Detail: "block", TextEdit: textEdit{NewText: name}})
	}
	return items
}

// nameItems puts the strings that fit before the names that could be written in any expression.
func nameItems(offers []names.Offer, file *draft.File, t *typing) (items []completionItem) {
	var others []completionItem
	seen := map[string]bool{}
	for _, offer := range offers {
		item := completionItem{Label: offer.Name, Kind: itemMember, Detail: string(offer.Kind), Documentation: offer.Description}
		if kind, isListed := itemKinds[offer.Kind]; isListed {
			item.Kind = kind
		}
		if offer.Detail != "" {
			item.Detail = text.Shorten(offer.Detail, 200)
		}
		isIdentifier := hclsyntax.ValidIdentifier(offer.Name)
		switch {
		case t.inString:
			item.TextEdit.NewText = escape(offer.Name)
		case !isIdentifier && strings.HasSuffix(t.before, "."):
			continue // It can be reached only with brackets.
		case offer.NeedsQuotes || !isIdentifier:
			item.Label = `"` + escape(offer.Name) + `"`
			item.TextEdit.NewText = item.Label
		default:
			item.TextEdit.NewText = offer.Name
		}
		isOtherLayers := offer.Site != "" && offer.Site != file.Site && !grammar.IsTest(file.Path)
		if seen[item.Label] || isOtherLayers || offer.Name == names.Cursor {
			continue
		}
		seen[item.Label] = true
		if offer.NeedsQuotes {
			items = append(items, item)
		} else {
			others = append(others, item)
		}
	}
	return append(items, others...)
}

// escape returns what stands between the quotes of a string.
func escape(s string) string {
	quoted := hclwrite.TokensForValue(cty.StringVal(s)).Bytes()
	return string(quoted[1 : len(quoted)-1])
}
