package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/spf13/pflag"
	"github.com/zclconf/go-cty/cty"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/support/text"
)

const maxFileBytes = 1 << 20

// reader applies one file.
type reader struct {
	file     *diag.File
	settings map[string]*pflag.Flag
	problems diag.List
}

func applyFile(settings map[string]*pflag.Flag, path string) error {
	data, err := ReadFile(path)
	if err != nil {
		return fmt.Errorf("cannot read the configuration: %w", err)
	}
	r := reader{file: &diag.File{Name: path}, settings: maps.Clone(settings)}
	delete(r.settings, fileFlag)
	var body *hclsyntax.Body
	body, _, r.problems = hclfile.Parse(r.file, data)
	if len(r.problems) == 0 {
		r.body(body)
	}
	if len(r.problems) > 0 {
		return withoutSecrets(r.file, r.problems.Sorted())
	}
	return nil
}

// ReadFile reads a file that a person has written, of at most 1 MiB.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(data) > maxFileBytes {
		err = fmt.Errorf("%s is larger than the limit of 1 MiB", path)
	}
	return data, err
}

func (r *reader) span(at hcl.Range) diag.Span { return r.file.Span(at.Start.Byte, at.End.Byte) }

func (r *reader) body(body *hclsyntax.Body) {
	for _, block := range body.Blocks {
		r.problems.Errorf(r.span(block.TypeRange), "a configuration has no blocks").Hint = "it is a list of settings, each written NAME = VALUE"
	}
	for key, attribute := range body.Attributes {
		flag := r.settings[key]
		if flag == nil {
			r.problems.Errorf(r.span(attribute.NameRange), "there is no setting %s", text.Quote(key)).Hint =
				text.Suggest(strings.TrimSuffix(key, "_url"), slices.Collect(maps.Keys(r.settings)))
			continue
		}
		at := r.span(attribute.Expr.Range())
		noteOrigin(flag, fmt.Sprintf("%s:%d: %s", at, at.Column(), key))
		values, err := r.values(flag, attribute.Expr)
		if err == nil {
			err = set(flag, values...)
		}
		if err != nil {
			r.problems.Errorf(at, "%s: %v", key, err)
		}
	}
}

// values takes a list, or one item, for a flag that may be repeated.
func (r *reader) values(flag *pflag.Flag, expr hclsyntax.Expression) (values []string, err error) {
	if _, isPairs := flag.Value.(*pairs); isPairs {
		return r.pairs(expr)
	}
	items := []hclsyntax.Expression{expr}
	if tuple, ok := expr.(*hclsyntax.TupleConsExpr); ok {
		if _, isList := flag.Value.(pflag.SliceValue); isList {
			items = tuple.Exprs
		}
	}
	for _, item := range items {
		value, err := r.value(flag, item)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

// value returns a setting's literal as a flag's text. It evaluates no expression, since a
// short one can take minutes.
func (r *reader) value(flag *pflag.Flag, expr hclsyntax.Expression) (string, error) {
	value, quoted := LiteralString(expr)
	switch source := r.span(expr.Range()).Text(); {
	case flag.Value.Type() == typeBool || flag.Value.Type() == typeNumber:
		if quoted {
			return "", errors.New("leave out the quotes")
		}
		return source, nil
	case !quoted && flag.Value.Type() == typeDuration:
		return "", errors.New(`a duration is a string with a unit, such as "30s"`)
	case !quoted:
		return "", errors.New(`it must be a plain string in double quotes; nothing is filled in, and the text "${" is written "$${"`)
	}
	value = strings.TrimSpace(value)
	if strings.ContainsFunc(value, unicode.IsControl) {
		return "", errors.New(`it holds a control character; a backslash is written \\, and a path may use /`)
	}
	if _, isPath := flag.Annotations[pathAnnotation]; !isPath {
		return value, nil
	}
	if err := checkNoSecret(flag, value); err != nil {
		return "", err
	}
	if _, mayBeURL := flag.Annotations[urlAnnotation]; mayBeURL && strings.Contains(value, "://") {
		return value, nil
	}
	return r.resolve(value)
}

// LiteralString returns a string into which nothing is filled.
func LiteralString(expr hclsyntax.Expression) (value string, ok bool) {
	template, ok := expr.(*hclsyntax.TemplateExpr)
	if !ok {
		return "", false
	}
	var joined strings.Builder
	for _, part := range template.Parts {
		literal, ok := part.(*hclsyntax.LiteralValueExpr)
		if !ok || literal.Val.Type() != cty.String {
			return "", false
		}
		joined.WriteString(literal.Val.AsString())
	}
	return joined.String(), true
}

func (r *reader) resolve(path string) (string, error) {
	switch {
	case path == "":
		return "", errors.New("a path cannot be empty")
	case path == "~" || strings.HasPrefix(path, "~/"):
		return "", errors.New("only a shell knows ~; write the path out")
	case filepath.IsAbs(path):
		return path, nil
	}
	dir, _ := filepath.Split(r.file.Name)
	if !strings.Contains(dir+path, "..") {
		return filepath.Join(dir, path), nil
	}
	// Join would take ".." by its spelling, which is wrong behind a link.
	real, err := filepath.EvalSymlinks(dir + ".")
	return filepath.Join(real, path), err
}
