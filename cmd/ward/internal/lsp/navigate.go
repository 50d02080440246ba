package lsp

import (
	"context"
	"slices"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/names"
)

// pointed is the name at a position.
type pointed struct {
	*view
	*names.Mention
	index *names.Index
}

// pointedAt returns nil if no known name stands there. Unless everywhere is set, it resolves only
// enough of the folder to tell what the name means.
func (s *server) pointedAt(params positionParams, everywhere bool) *pointed {
	v, file := s.viewOf(params.TextDocument.URI)
	if file == nil {
		return nil
	}
	offset := v.ruler(file).offset(params.Position)
	chunk := file.ChunkAt(offset)
	p := &pointed{view: v}
	if everywhere {
		p.index = v.wholeIndex()
	} else {
		p.index = names.Declare(v.chunks(), v.SiteIDs())
		p.index.Resolve(chunk)
	}
	p.Mention = p.index.At(chunk, chunk.InSource(offset))
	if p.Mention == nil {
		return nil
	}
	return p
}

func (v *view) locations(mentions []*names.Mention) []location {
	found := []location{}
	for _, at := range v.places(mentions) {
		found = append(found, v.location(at))
	}
	return found
}

func (s *server) definition(_ context.Context, params positionParams) ([]location, error) {
	p := s.pointedAt(params, false)
	if p == nil {
		return nil, nil
	}
	var declarations []*names.Mention
	for _, symbol := range p.Meanings() {
		declarations = append(declarations, symbol.Declarations()...)
	}
	return p.locations(declarations), nil
}

func (s *server) references(_ context.Context, params referenceParams) ([]location, error) {
	p := s.pointedAt(params.positionParams, true)
	if p == nil {
		return nil, nil
	}
	_, mentions := p.Group()
	if !params.Context.IncludeDeclaration {
		mentions = slices.DeleteFunc(mentions, func(m *names.Mention) bool { return slices.Contains(m.Meanings(), m.Declares) })
	}
	return p.locations(mentions), nil
}
