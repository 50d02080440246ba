package grammar

import "github.com/wardpolicy/ward/internal/lang/expr"

// Roots are the names that are used only with a field.
var Roots = []string{"subject", "resource", "context", "site", "local", "hierarchy"}

// BuiltinFields are the names under each root that need no declaration. Those under "" stand alone.
var BuiltinFields = map[string][]string{
	"subject":  {"id", "organisation", "organization", "roles"},
	"resource": {"type", "id"},
	"context":  {"justification"},
	"site":     {"id"},
	"":         {"operation", "level", "now"},
}

// Keywords are HCL's own constants.
var Keywords = []string{"true", "false", "null"}

// ScalarTypes are the types that are written as one word.
var ScalarTypes = map[string]*expr.Type{
	"string": expr.String, "number": expr.Number, "bool": expr.Bool, "timestamp": expr.Timestamp, "date": expr.Date, "duration": expr.Duration,
}

// TypeFunctions are the types that are written as calls.
var TypeFunctions = []string{"enum", "list", "map", "object", "optional"}
