// Package inspect lets an editor see what the compiler has worked out, even of a policy with errors.
// The request travels in a context, which keeps half-compiled policies out of the public API.
package inspect

import (
	"context"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
)

// Findings is what one compilation has worked out.
type Findings struct {
	// Layers holds each site's by its id, and the global one under "".
	Layers map[string]Layer
	// Faulty has the places of the rules that did not compile whole.
	Faulty map[diag.Span]bool
}

// Layer is what can be seen from one layer.
type Layer struct {
	// Rules are in id order.
	Rules []*model.Rule
	// Types has those of the built-in names and the sound locals, as in "subject.id" and "local.onsite".
	Types map[string]*expr.Type
}

type key struct{}

// With returns a context under which the compiler fills in the findings. The policies that it
// then returns have no revision, and so are only for trying.
func With(ctx context.Context) (context.Context, *Findings) {
	findings := &Findings{Layers: map[string]Layer{}, Faulty: map[diag.Span]bool{}}
	return context.WithValue(ctx, key{}, findings), findings
}

// From returns the findings to fill in, or nil.
func From(ctx context.Context) *Findings {
	findings, _ := ctx.Value(key{}).(*Findings)
	return findings
}
