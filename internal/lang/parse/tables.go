package parse

import (
	"io/fs"
	"path"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// findTables notes the CSV files that a policy file's blocks name.
func findTables(file *syntax.File) {
	for _, block := range file.Blocks {
		name, ok := quotedString(block.Attribute("file"), &file.Diagnostics)
		if !ok || block.Type != "directory" && block.Type != "hierarchy" {
			continue
		}
		use := syntax.TableUse{Block: block, Path: path.Join(path.Dir(file.Path), name)}
		if fault := tablePathFault(name, use.Path, layerFolderOf(file.Path)); fault != "" {
			file.Diagnostics.Errorf(block.Value("file").Span, "%s", fault)
			continue
		}
		use.Encoding, ok = quotedString(block.Attribute("encoding"), &file.Diagnostics)
		if err := csv.CheckEncoding(use.Encoding); ok && err != nil {
			file.Diagnostics.Errorf(block.Value("encoding").Span, "%v", err)
			continue
		}
		file.Tables = append(file.Tables, use)
	}
}

// quotedString reads an attribute that is needed before any expression can be evaluated.
func quotedString(attribute *syntax.Attribute, problems *diag.List) (string, bool) {
	if attribute == nil || attribute.Value.Kind == syntax.Invalid {
		return "", false
	}
	if attribute.Value.Kind != syntax.String {
		problems.Errorf(attribute.Value.Span, "%s must be written as a plain string, in quotes", attribute.Name)
		return "", false
	}
	return attribute.Value.Text, true
}

// layerFolderOf returns the folder of a policy file's layer, with its slash. It is "" in a flat folder.
func layerFolderOf(name string) string {
	switch parts := strings.SplitAfter(name, "/"); {
	case parts[0] == syntax.GlobalFolder+"/":
		return parts[0]
	case parts[0] == syntax.SitesFolder+"/" && len(parts) > 2:
		return parts[0] + parts[1]
	}
	return ""
}

// tablePathFault says why a name, which leads to the path resolved, cannot be that of a table, or returns "".
func tablePathFault(name, resolved, layerFolder string) string {
	switch {
	case name == "":
		return "file is empty"
	case strings.ContainsAny(name, `\:`) || text.Safe(name) != name:
		return `file must be a path with "/" between its parts, and without "\", ":" or control characters`
	case path.IsAbs(name) || !fs.ValidPath(resolved) || !strings.HasPrefix(resolved, layerFolder):
		return "file must be relative to this policy file, and stay inside its layer's folder; a symbolic link there may lead anywhere"
	case strings.Contains("/"+resolved, "/."):
		return "file cannot lead through a name that starts with a dot, since those are skipped"
	case strings.HasSuffix(strings.ToLower(name), ".hcl"):
		return "file must name a CSV file, and not a policy file"
	}
	return ""
}
