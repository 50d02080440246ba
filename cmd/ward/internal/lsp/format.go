package lsp

import (
	"context"
	"strings"
	"testing/fstest"

	"github.com/wardpolicy/ward/dsl"
)

// format lays a file out as "ward fmt" does. It edits only the lines that change, so that the
// cursor, the line ends and a byte-order mark stay as they are.
func (s *server) format(_ context.Context, params documentParams) ([]textEdit, error) {
	v, file := s.viewOf(params.TextDocument.URI)
	if file == nil {
		return nil, nil
	}
	formatted, _, err := dsl.Format(dsl.Source{FS: fstest.MapFS{file.Path: {Data: []byte(file.Text)}}}, file.Path)
	if err != nil {
		return nil, nil // The diagnostics say why, and an error here would come up at every save.
	}
	r, edits := v.ruler(file), []textEdit{}
	rest, offset := string(formatted), 0
	for {
		oldLine, _, oldGoesOn := strings.Cut(file.Text[offset:], "\n")
		newLine, newRest, newGoesOn := strings.Cut(rest, "\n")
		if !oldGoesOn || !newGoesOn {
			break
		}
		if oldLine != newLine {
			edits = append(edits, textEdit{r.between(offset, offset+len(oldLine)), newLine})
		}
		rest, offset = newRest, offset+len(oldLine)+1
	}
	if rest == file.Text[offset:] {
		return edits, nil
	}
	if doc := v.open[file.Path]; doc != nil && strings.Contains(doc.text, "\r\n") {
		rest = strings.ReplaceAll(rest, "\n", "\r\n")
	}
	return append(edits, textEdit{r.between(offset, len(file.Text)), rest}), nil
}
