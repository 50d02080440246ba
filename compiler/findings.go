package compiler

import (
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/inspect"
)

// reportLayers tells an editor, if one asks, what each layer holds.
func (c *compilation) reportLayers(layers []*layer) {
	if c.findings == nil {
		return
	}
	for _, l := range layers {
		types := map[string]*expr.Type{}
		for name, builtin := range l.builtins {
			types[name] = builtin.Type
		}
		for name, declared := range l.locals {
			if declared.valueType != nil {
				types["local."+name] = declared.valueType
			}
		}
		c.findings.Layers[l.Site] = inspect.Layer{Rules: l.Rules, Types: types}
	}
}
