package syntax

import (
	"iter"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// Kind is the form of an expression.
type Kind uint8

// The kinds, with the fields that each uses.
const (
	Invalid     Kind = iota // already reported
	Null                    //
	Bool                    // Text: "true" or "false"
	Number                  // Number
	String                  // Text
	Name                    // Text
	Field                   // Args[0].Text
	Index                   // Args[0][Args[1]]
	Call                    // Text(Args...)
	Unary                   // Text Args[0]
	Binary                  // Args[0] Text Args[1]
	Conditional             // Args[0] ? Args[1] : Args[2]
	List                    // [Args...]
	Object                  // {Args[0] = Args[1], ...}, every key a String
	Template                // "${Args[0]}${Args[1]}..."
	For                     // Loop
)

// Expr is an expression.
type Expr struct {
	Kind   Kind
	Span   diag.Span
	Text   string
	Number float64
	Args   []*Expr
	Loop   *Loop
}

// Loop is [for KeyName, ValueName in Collection : Value if Filter], or with a
// Key, {for ... : Key => Value if Filter}.
type Loop struct {
	KeyName, ValueName string
	Collection         *Expr
	Key, Value, Filter *Expr
}

// Entries yields the entries of an Object.
func (e *Expr) Entries() iter.Seq[Attribute] {
	return func(yield func(Attribute) bool) {
		for i := 0; i < len(e.Args); i += 2 {
			if !yield(Attribute{e.Args[i].Text, e.Args[i].Span, e.Args[i+1]}) {
				return
			}
		}
	}
}
