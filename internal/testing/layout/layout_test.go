// Package layout holds the direction of the imports, which docs/architecture.md describes.
package layout

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/wardpolicy/ward/"

// mayImport lists the folders from which the code in a folder may import, beside its own.
// The longest folder that holds a package is the one that counts.
var mayImport = map[string]string{
	"spec":               "",
	"internal/support":   "spec",
	"identity":           "internal/support",
	"internal/transport": "spec internal/support identity",
	"internal/lang":      "spec internal/support",
	"internal/storage":   "spec internal/support identity internal/transport internal/lang",

	"dsl":          "spec internal/support internal/lang",
	"compiler":     "spec internal/support internal/lang dsl",
	"pdp":          "spec internal/support internal/lang dsl compiler",
	"pdp/internal": "spec internal/support identity internal/transport internal/lang internal/storage dsl compiler pdp",
	"pdp/server":   "spec internal/support identity internal/transport internal/lang internal/storage dsl compiler pdp pdp/internal",

	"pep":      "spec internal/support identity internal/transport",
	"enrol":    "spec internal/support identity internal/transport",
	"agents":   "spec internal/support identity pep enrol",
	"examples": "spec identity pep enrol",

	"cmd/ward": "spec internal/support identity internal/transport internal/lang internal/storage dsl compiler pdp pdp/server pep enrol agents examples",
}

// folderOf returns "" for a package that has no place.
func folderOf(path string) (found string) {
	for folder := range mayImport {
		if strings.HasPrefix(path+"/", module+folder+"/") && len(folder) > len(found) {
			found = folder
		}
	}
	return found
}

// isForTests holds for the kits, which may import anything, and which only tests may import.
func isForTests(path string) bool {
	return strings.HasPrefix(path, module+"internal/testing/") || strings.HasSuffix(path, "/apitest") || strings.HasSuffix(path, "/sitetest")
}

func TestImportsPointOneWay(t *testing.T) {
	listed, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	if err != nil || !strings.Contains(string(listed), module+"pdp/server ") {
		t.Fatalf("go list printed %q: %v", listed, err)
	}
	for line := range strings.Lines(string(listed)) {
		paths := strings.Fields(line)
		importer, folder := paths[0], folderOf(paths[0])
		if isForTests(importer) {
			continue
		}
		if folder == "" {
			t.Errorf("%s lies in none of the known folders", importer)
		}
		allowed := append(strings.Fields(mayImport[folder]), folder)
		for _, imported := range paths[1:] {
			if strings.HasPrefix(imported, module) && (isForTests(imported) || !slices.Contains(allowed, folderOf(imported))) {
				t.Errorf("%s must not import %s", importer, imported)
			}
		}
	}
}
