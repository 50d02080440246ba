package lsp

import (
	"context"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/lsp/draft"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/text"
)

const quickFix = "quickfix"

// quickFixes has one for each "did you mean" on the lines that are asked about.
func (s *server) quickFixes(ctx context.Context, params codeActionParams) ([]codeAction, error) {
	actions, uri := []codeAction{}, params.TextDocument.URI
	v, _ := s.viewOf(uri)
	if f, path := s.folderHolding(pathOf(uri)); v == nil && f != nil && f.ReadsTable(path) {
		v = s.view(f)
	}
	if only := params.Context.Only; v == nil || len(only) > 0 && !slices.Contains(only, quickFix) {
		return actions, nil
	}
	checked, err := v.Check(ctx)
	if err != nil {
		return nil, err
	}
	for _, d := range checked.Diagnostics {
		meant, isSlip := text.Suggested(d.Hint)
		if !isSlip {
			meant, isSlip = text.Suggested(d.Message)
		}
		if !isSlip {
			continue
		}
		uris, shown := v.convert(d)
		if len(uris) != 1 || keyOf(uris[0]) != keyOf(uri) || params.Range.End.Line < shown.Range.Start.Line || shown.Range.End.Line < params.Range.Start.Line {
			continue
		}
		fix := slip{message: d.Message, meant: meant}
		changes := v.fixInPolicy(fix, d)
		if v.ReadsTable(filepath.ToSlash(d.Span.File.Name)) {
			changes = s.fixInTable(fix, uri, int(shown.Range.Start.Line))
		}
		if len(changes) > 0 {
			actions = append(actions, codeAction{"Change to " + text.Safe(meant), quickFix, []diagnostic{shown}, true, workspaceEdit{changes}})
		}
	}
	return actions, nil
}

// slip is a misspelt name, which a message names, and what was meant.
type slip struct{ message, meant string }

// is reports whether a word or a string is the misspelt one.
func (s slip) is(written string) bool {
	written = text.NFC(written)
	if written == "" || written == s.meant {
		return false
	}
	// A name that lacks its root, as in "did you mean resource.age?", is not close to what was meant.
	_, isClose := text.Closest(written, []string{s.meant})
	if !isClose && !strings.HasSuffix(s.meant, "."+written) {
		return false
	}
	named := regexp.MustCompile(`(^|[ ."])` + regexp.QuoteMeta(written) + `($|[ "(])`)
	withoutSuggestion, _, _ := strings.Cut(s.message, "did you mean")
	return named.MatchString(withoutSuggestion) || strings.Contains(withoutSuggestion, text.Quote(written))
}

// tokens matches comments, strings without templates, and words. Raw CEL has strings in single quotes.
var tokens = regexp.MustCompile(`#.*|//.*|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[\pL_][\pL\pM\pN_-]*`)

// find returns where the slip stands in a source: for a string, inside its quotes.
func (s slip) find(source string, lookInStrings bool) (found [][2]int) {
	for _, at := range tokens.FindAllStringIndex(source, -1) {
		token := source[at[0]:at[1]]
		if token[0] != '"' && token[0] != '\'' {
			if s.is(token) {
				found = append(found, [2]int{at[0], at[1]})
			}
			continue
		}
		inside := token[1 : len(token)-1]
		if unquoted, _ := strconv.Unquote(token); s.is(inside) || s.is(unquoted) {
			found = append(found, [2]int{at[0] + 1, at[1] - 1})
		} else if lookInStrings {
			for _, inner := range s.find(inside, false) {
				found = append(found, [2]int{at[0] + 1 + inner[0], at[0] + 1 + inner[1]})
			}
		}
	}
	return found
}

// fixInPolicy looks for the slip at the diagnostic. One in a request or a list of ids is reported
// where that is used, so failing that it looks in the whole block, and then in the fixtures and locals.
func (v *view) fixInPolicy(s slip, d diag.Diagnostic) map[string][]textEdit {
	if d.Cause != nil {
		d, s.message = *d.Cause, d.Cause.Message
	}
	at := v.locate(d.Span)
	if at.File == nil {
		return nil
	}
	if found := s.find(at.File.Text[at.Start:at.End], true); len(found) > 0 {
		// In a.b.c the fault is in the last name, and in f(x) it is in the first.
		chosen := found[len(found)-1]
		if strings.HasPrefix(at.File.Text[at.Start+found[0][1]:], "(") {
			chosen = found[0]
		}
		return v.replace(s, at, [][2]int{chosen}, map[string][]textEdit{})
	}
	block := at.File.ChunkAt(at.Start).Narrowed(at.File, at.Start)
	changes := v.replaceAll(s, draft.Place{File: at.File, Start: block.Start, End: block.End}, map[string][]textEdit{})
	if len(changes) > 0 {
		return changes
	}
	for _, file := range v.Files() {
		for _, chunk := range file.Chunks {
			if len(chunk.Blocks) > 0 && (chunk.Blocks[0].Type == "fixtures" || chunk.Blocks[0].Type == "locals") {
				v.replaceAll(s, draft.Place{File: file, Start: chunk.Start, End: chunk.End}, changes)
			}
		}
	}
	return changes
}

func (v *view) replaceAll(s slip, in draft.Place, changes map[string][]textEdit) map[string][]textEdit {
	return v.replace(s, in, s.find(in.File.Text[in.Start:in.End], false), changes)
}

func (v *view) replace(s slip, in draft.Place, found [][2]int, changes map[string][]textEdit) map[string][]textEdit {
	for _, offsets := range found {
		start, end := in.Start+offsets[0], in.Start+offsets[1]
		at := v.location(draft.Place{File: in.File, Start: start, End: end})
		changes[at.URI] = append(changes[at.URI], textEdit{at.Range, escape(s.meant)})
	}
	return changes
}

var cellItem = regexp.MustCompile(`[^\s",;|][^\t",;|]*[^\s",;|]|[^\s",;|]`)

// fixInTable needs the editor's own text of the CSV file, since Ward keeps only some of its columns.
func (s *server) fixInTable(fix slip, uri string, line int) map[string][]textEdit {
	doc := s.documents[keyOf(uri)]
	if doc == nil {
		return nil
	}
	r := newRuler(doc.text, s.encoding)
	start, end := r.line(line)
	for _, at := range cellItem.FindAllStringIndex(doc.text[start:end], -1) {
		if fix.is(doc.text[start+at[0] : start+at[1]]) {
			return map[string][]textEdit{uri: {{r.between(start+at[0], start+at[1]), fix.meant}}}
		}
	}
	return nil
}
