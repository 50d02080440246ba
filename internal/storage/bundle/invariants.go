package bundle

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Invariants travel in a carrier: a policy file that has only comments. A server that knows
// nothing of invariants therefore takes the bundle, and no site misses a new deny over one.
const (
	carrierPath    = globalFolder + "/ward-invariants.hcl"
	carrierMagic   = "# ward invariants "
	carrierVersion = "1"
)

// WithInvariants returns the files to sign: the global layer's and, if there are test files
// with invariants, their carrier.
func WithInvariants(layer, invariants []model.SourceFile) ([]model.SourceFile, error) {
	if len(invariants) == 0 {
		return layer, nil
	}
	if slices.ContainsFunc(layer, func(file model.SourceFile) bool { return strings.EqualFold(file.Path, carrierPath) }) {
		return nil, fmt.Errorf("a bundle keeps its invariants as %s; give your file of that name another", carrierPath)
	}
	var carrier strings.Builder
	carrier.WriteString(carrierMagic + carrierVersion + "\n")
	for _, file := range invariants {
		carrier.WriteString("# ")
		if err := text.WriteJSONLine(&carrier, file); err != nil {
			return nil, err
		}
	}
	if carrier.Len() > hclfile.MaxBytes {
		return nil, fmt.Errorf("together, the invariants are larger than a policy file's limit of %d MiB", hclfile.MaxBytes>>20)
	}
	return append(slices.Clone(layer), model.SourceFile{Path: carrierPath, Text: carrier.String()}), nil
}

// setCarrierAside keeps the invariants out of the global layer, and so out of a policy's revision.
// It does not read them, so nothing in them can make a server refuse the bundle.
func (b *Bundle) setCarrierAside() error {
	i := slices.IndexFunc(b.Files, isCarrier)
	if i < 0 {
		return nil
	}
	b.carrier = b.Files[i].Text
	b.Files = slices.Delete(b.Files, i, i+1)
	if len(b.Files) == 0 {
		return errors.New("it has no files")
	}
	return nil
}

// isCarrier is false for a file with anything but comments, so that no rule is ever set aside.
func isCarrier(file model.SourceFile) bool {
	if file.Path != carrierPath || !strings.HasPrefix(file.Text, carrierMagic) {
		return false
	}
	for line := range strings.Lines(file.Text) {
		if !strings.HasPrefix(line, "#") || strings.Contains(line, "\r") {
			return false
		}
	}
	return true
}

// Invariants returns the test files that the bundle carries, which hold only invariants.
func (b *Bundle) Invariants() (files []model.SourceFile, _ error) {
	if b.carrier == "" {
		return nil, nil
	}
	version, lines, _ := strings.Cut(strings.TrimPrefix(b.carrier, carrierMagic), "\n")
	if version != carrierVersion {
		return nil, fmt.Errorf("the format of the bundle's invariants is %s, and this ward reads format %s: it needs upgrading", text.Quote(version), carrierVersion)
	}
	for line := range strings.Lines(lines) {
		var file model.SourceFile
		if err := json.Unmarshal([]byte(strings.TrimPrefix(line, "#")), &file); err != nil {
			return nil, fmt.Errorf("the bundle's invariants are not valid: %w", err)
		}
		isTestFile := fs.ValidPath(file.Path) && strings.HasSuffix(strings.ToLower(file.Path), ".test.hcl")
		if !isTestFile || strings.Contains("/"+file.Path, "/.") {
			return nil, fmt.Errorf("the bundle's invariants are not valid: %s is not the path of a test file", text.Quote(file.Path))
		}
		files = append(files, file)
	}
	return files, nil
}
