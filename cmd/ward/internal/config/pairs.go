package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/support/text"
)

// pairs is a list whose items are NAME=VALUE. In the file it is an object.
type pairs struct {
	into  *map[string]string
	check func(value string) error
}

// Pairs is a flag for NAME=VALUE, which may be repeated. Check, unless it is nil, judges each value.
func Pairs(into *map[string]string, check func(value string) error) pflag.Value {
	return &pairs{into, check}
}

func (p *pairs) Type() string          { return "stringArray" }
func (p *pairs) String() string        { return strings.Join(p.GetSlice(), ",") }
func (p *pairs) Set(item string) error { return p.Append(item) }

func (p *pairs) Append(item string) error {
	name, value, ok := strings.Cut(item, "=")
	name, value = text.NFC(strings.TrimSpace(name)), strings.TrimSpace(value)
	if !ok || name == "" {
		return fmt.Errorf("%s is not NAME=VALUE", text.Quote(HideSecrets(item)))
	}
	if _, repeated := (*p.into)[name]; repeated {
		return fmt.Errorf("%s is given twice", text.Quote(name))
	}
	if p.check != nil {
		if err := p.check(value); err != nil {
			return fmt.Errorf("for %s: %w", text.Quote(name), err)
		}
	}
	if *p.into == nil {
		*p.into = map[string]string{}
	}
	(*p.into)[name] = value
	return nil
}

func (p *pairs) Replace(items []string) (err error) {
	*p.into = nil
	for i := 0; err == nil && i < len(items); i++ {
		err = p.Append(items[i])
	}
	return err
}

func (p *pairs) GetSlice() (items []string) {
	for _, name := range slices.Sorted(maps.Keys(*p.into)) {
		items = append(items, name+"="+(*p.into)[name])
	}
	return items
}

// pairs returns the items of an object whose values are literals.
func (r *reader) pairs(expr hclsyntax.Expression) (items []string, err error) {
	object, ok := expr.(*hclsyntax.ObjectConsExpr)
	if !ok {
		return nil, errors.New("it is written { NAME = VALUE, NAME = VALUE }")
	}
	for _, item := range object.Items {
		name := hcl.ExprAsKeyword(item.KeyExpr)
		if key, ok := item.KeyExpr.(*hclsyntax.ObjectConsKeyExpr); ok && name == "" {
			name, _ = LiteralString(key.Wrapped)
		}
		if name == "" || strings.Contains(name, "=") {
			return nil, errors.New("each name is a word, or a plain string in double quotes")
		}
		value, quoted := LiteralString(item.ValueExpr)
		if literal, ok := item.ValueExpr.(*hclsyntax.LiteralValueExpr); ok && !literal.Val.IsNull() {
			value = r.span(literal.Range()).Text()
		} else if !quoted {
			return nil, fmt.Errorf("the value of %s must be true, false, a number, or a plain string in double quotes", text.Quote(name))
		}
		items = append(items, name+"="+value)
	}
	return items, nil
}
