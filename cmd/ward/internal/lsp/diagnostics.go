package lsp

import (
	"context"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/text"
)

// publish checks the folders that have changed, and sends the diagnostics that differ from those
// shown. If ctx ends, a newer edit is waiting, and nothing is sent.
func (s *server) publish(ctx context.Context) {
	wanted := map[string]publishDiagnosticsParams{}
	for _, f := range s.folders {
		if f.shown != f.Version() && !s.diagnose(ctx, f) {
			return
		}
		for uri, found := range f.diagnostics {
			wanted[uri] = publishDiagnosticsParams{URI: uri, Diagnostics: slices.Concat(wanted[uri].Diagnostics, found)}
		}
	}
	// An open document hears of each of its versions, even if there is nothing to say.
	for _, doc := range s.documents {
		if doc.folder != nil {
			wanted[doc.uri] = publishDiagnosticsParams{doc.uri, new(doc.version), wanted[doc.uri].Diagnostics}
		}
	}
	if ctx.Err() != nil {
		return
	}
	// Clearing comes first: a file that has just been opened may have a URI that is only spelt otherwise.
	for uri := range s.published {
		if _, stays := wanted[uri]; !stays {
			s.send(publishDiagnosticsParams{URI: uri})
		}
	}
	for _, uri := range slices.Sorted(maps.Keys(wanted)) {
		if shown, isShown := s.published[uri]; !isShown || !shown.equals(wanted[uri]) {
			s.send(wanted[uri])
		}
	}
	s.published = wanted
}

func (p publishDiagnosticsParams) equals(other publishDiagnosticsParams) bool {
	sameVersion := p.Version == other.Version || p.Version != nil && other.Version != nil && *p.Version == *other.Version
	return sameVersion && slices.Equal(p.Diagnostics, other.Diagnostics)
}

func (s *server) send(params publishDiagnosticsParams) {
	params.Diagnostics = append([]diagnostic{}, params.Diagnostics...) // An empty list is not null.
	s.notify("textDocument/publishDiagnostics", params)
}

// diagnose fills in a folder's diagnostics, unless ctx ends first.
func (s *server) diagnose(ctx context.Context, f *folder) (done bool) {
	var found map[string][]diagnostic
	var err error
	sound := s.guard("checking "+f.Dir, func() { found, err = s.view(f).allDiagnostics(ctx) })
	if err != nil {
		return false
	}
	if !sound {
		// Silence would pass for a policy without mistakes.
		found = map[string][]diagnostic{}
		for _, doc := range f.open {
			found[doc.uri] = []diagnostic{{Severity: severityError, Source: "ward", Message: "a fault in Ward kept it from checking this text; the server's log has the details"}}
		}
	}
	f.diagnostics, f.shown = found, f.Version()
	return true
}

func (v *view) allDiagnostics(ctx context.Context) (map[string][]diagnostic, error) {
	checked, err := v.Check(ctx)
	if err != nil {
		return nil, err
	}
	all := checked.Diagnostics
	if v.testedAt == v.Version() && len(v.failures) > 0 {
		all = slices.AppendSeq(slices.Clone(all), maps.Values(v.failures)).Sorted()
	}
	type placed struct {
		uri string
		diagnostic
	}
	found, seen := map[string][]diagnostic{}, map[placed]bool{}
	for _, d := range all {
		uris, converted := v.convert(d)
		for _, uri := range uris {
			// Each chunk of a policy set repeats what is wrong with its name.
			if key := (placed{uri, converted}); !seen[key] {
				seen[key], found[uri] = true, append(found[uri], converted)
			}
		}
	}
	return found, nil
}

// convert also returns the files in which to show the diagnostic: its own, or for one about a
// folder, those that are open.
func (v *view) convert(d diag.Diagnostic) (uris []string, _ diagnostic) {
	out := diagnostic{Severity: severityError, Source: "ward", Message: text.Safe(d.Message)}
	switch {
	case d.Notice:
		out.Severity = severityInformation
	case d.Warning:
		out.Severity = severityWarning
	}
	at, path := v.locate(d.Span), filepath.ToSlash(d.Span.File.Name)
	if d.Sites != "" && len(v.SiteIDs()) > 1 && at.File != nil && at.File.Site != d.Sites {
		out.Message += " (" + atSites(strings.Split(d.Sites, "/")) + ")"
	}
	for line := range strings.Lines(d.Hint) {
		out.Message += "\n" + text.Safe(strings.TrimSuffix(line, "\n"))
	}
	switch {
	case at.File != nil:
		out.Range = v.location(at).Range
	case v.ReadsTable(path) && d.Span.File.Text != "":
		// The compiler sees only the columns that it reads, so only the line is known.
		line := uint32(d.Span.Line() - 1)
		out.Range = textRange{position{Line: line}, position{Line: line + 1}}
	case v.File(path) == nil && !v.ReadsTable(path):
		if path != "" {
			out.Message = text.Safe(path) + ": " + out.Message
		}
		for _, doc := range v.open {
			uris = append(uris, doc.uri)
		}
		return uris, out
	}
	return []string{v.uri(path)}, out
}

func atSites(ids []string) string {
	if len(ids) == 1 {
		return "at site " + text.Quote(ids[0])
	}
	return "at sites " + text.List(ids)
}
