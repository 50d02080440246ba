package formula

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/text"
)

var (
	someList   = expr.ListOf(expr.Raw)
	someMap    = expr.MapOf(expr.Raw)
	someObject = &expr.Type{Kind: expr.KindObject}
)

func constant(value ref.Val) *Term {
	of := expr.Raw
	switch value.(type) {
	case types.String:
		of = expr.String
	case types.Double:
		of = expr.Number
	case types.Bool:
		of = expr.Bool
	case types.Timestamp:
		of = expr.Timestamp
	case types.Duration:
		of = expr.Duration
	case traits.Lister:
		of = someList
	case traits.Mapper:
		of = someMap
	}
	return &Term{Form: Constant, Type: of, Value: value}
}

func textTerm(s string) *Term    { return constant(types.String(s)) }
func numberTerm(n float64) *Term { return constant(types.Double(n)) }

// asKind returns a constant as it compares with a term of a scalar kind, or nil if that is not plain.
func asKind(value ref.Val, kind expr.Kind) ref.Val {
	switch v := value.(type) {
	case types.Int:
		if kind == expr.KindNumber && math.Abs(float64(v)) < syntax.NumberLimit {
			return types.Double(v)
		}
	case types.String:
		if kind == expr.KindString {
			return v
		}
		if _, err := text.ParseDate(string(v)); kind == expr.KindDate && err == nil {
			return v
		}
	case types.Double:
		if kind == expr.KindNumber {
			return v + 0 // This turns -0 into 0.
		}
	case types.Bool, types.Timestamp, types.Duration:
		if constant(v).Kind() == kind {
			return v
		}
	}
	return nil
}

func isScalar(kind expr.Kind) bool {
	switch kind {
	case expr.KindString, expr.KindNumber, expr.KindBool, expr.KindTimestamp, expr.KindDate, expr.KindDuration:
		return true
	}
	return false
}

// Compare orders two scalars of one type.
func Compare(a, b ref.Val) int { return int(a.(traits.Comparer).Compare(b).(types.Int)) }

// digest is equal for equal constants, of whichever policy, and differs for others.
func (b *Builder) digest(value ref.Val) string {
	switch v := value.(type) {
	case types.String:
		return "s" + string(v)
	case types.Double:
		return "n" + strconv.FormatUint(math.Float64bits(float64(v)), 36)
	case types.Timestamp:
		return "t" + strconv.FormatInt(v.Unix(), 36) + "." + strconv.Itoa(v.Nanosecond())
	case traits.Iterable, *expr.Hierarchy:
		if b.digests[value] == "" {
			b.digests[value] = b.digestParts(value)
		}
		return b.digests[value]
	}
	return fmt.Sprintf("%T %v", value, value.Value())
}

func (b *Builder) digestParts(value ref.Val) string {
	var parts []string
	switch v := value.(type) {
	case *expr.Hierarchy:
		for _, member := range v.Members {
			parts = append(parts, fmt.Sprintf("%q %q", member, v.Parents[member]))
		}
	case traits.Mapper:
		for key := range expr.Items(v) {
			parts = append(parts, hashOf(b.digest(key), b.digest(v.Get(key))))
		}
		slices.Sort(parts)
	case traits.Iterable:
		for item := range expr.Items(v) {
			parts = append(parts, b.digest(item))
		}
	}
	return "c" + value.Type().TypeName() + hashOf(parts...)
}

func hashOf(parts ...string) string {
	hash := sha256.New()
	var buffer []byte
	for _, part := range parts {
		buffer = append(binary.AppendUvarint(buffer[:0], uint64(len(part))), part...)
		hash.Write(buffer)
	}
	return string(hash.Sum(nil))
}

// typeDigest tells apart types that read a request's value differently, if only by a field's default.
func (b *Builder) typeDigest(t *expr.Type) string {
	if !t.HoldsObject() {
		return ""
	}
	if b.typeDigests[t] == "" {
		parts := []string{t.Signature()}
		for _, field := range t.Innermost().Object.Fields {
			parts = append(parts, b.typeDigest(field.Type))
			if field.Default != nil {
				parts = append(parts, b.digest(field.Default))
			}
		}
		b.typeDigests[t] = hashOf(parts...)
	}
	return b.typeDigests[t]
}
