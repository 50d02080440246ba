// Package govalue turns the Go values in a request's attributes into JSON's values. The
// engine and the client both use it, so an embedded policy and a server see the same request.
//
// A client does not know what the policy declares, so no conversion here depends on a declared
// type. Where the declaration matters, the result is one of the two forms in forms.go.
package govalue

import (
	"database/sql/driver"
	"encoding"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/spec/access"
)

var (
	timeType      = reflect.TypeFor[time.Time]()
	numberType    = reflect.TypeFor[json.Number]()
	durationType  = reflect.TypeFor[time.Duration]()
	valuerType    = reflect.TypeFor[driver.Valuer]()
	marshalerType = reflect.TypeFor[encoding.TextMarshaler]()
)

// Plain converts the outermost level of a value, as [access.Attributes] describes. It returns nil
// for an absent value, or a bool, a finite float64, a string of valid UTF-8, a []any or a
// map[string]any. The items of the last two are still Go values, and must not be changed.
func Plain(value any) any {
	switch v := value.(type) {
	case nil, bool, []any, map[string]any:
		return value
	case string:
		if utf8.ValidString(v) {
			return value
		}
	}
	return plain(reflect.ValueOf(value), 0)
}

// plain counts in hops the pointers and Value methods that led to v, which may never end.
func plain(v reflect.Value, hops int) any {
	switch kind := v.Kind(); {
	case kind == reflect.Invalid:
		return nil
	case hops > access.MaxNesting:
		return Unfit("a Go value that refers to itself")
	case kind == reflect.Pointer || kind == reflect.Interface:
		return plain(v.Elem(), hops+1)
	case v.Type() == numberType:
		n, err := json.Number(v.String()).Float64()
		if err != nil {
			n = math.NaN()
		}
		return number(n)
	case kind == reflect.String:
		return validText(v.String())
	case kind == reflect.Bool:
		return v.Bool()
	// Rounding keeps order and 2^53 is exact, so an integer that the engine must
	// refuse is still one after conversion.
	case v.CanInt():
		return namedNumber(v, float64(v.Int()), hops)
	case v.CanUint():
		return namedNumber(v, float64(v.Uint()), hops)
	case v.CanFloat():
		return namedNumber(v, v.Float(), hops)
	case kind == reflect.Struct && v.CanConvert(timeType):
		return timeText(v.Convert(timeType).Interface().(time.Time))
	case kind == reflect.Map && v.Type().Key().Kind() == reflect.String:
		return entries(v)
	case kind == reflect.Slice || kind == reflect.Array:
		// An address or a UUID means its text. Any other list means its items, whatever a driver would store.
		if v.Type().Elem().Kind() == reflect.Uint8 && hasMethod(v.Type()) {
			return byMethod(v, hops)
		}
		return items(v)
	case hasMethod(v.Type()):
		return byMethod(v, hops)
	case kind == reflect.Struct:
		return object(v)
	}
	return Unfit("a Go " + v.Type().String())
}

func validText(s string) any {
	if !utf8.ValidString(s) {
		return Unfit("text that is not valid UTF-8")
	}
	return s
}

func number(n float64) any {
	if math.IsNaN(n) || math.IsInf(n, 0) {
		return Unfit("a value that is not finite")
	}
	return n
}

// namedNumber adds to a number the text that its type gives it, if any.
func namedNumber(v reflect.Value, n float64, hops int) any {
	var text any
	switch {
	case v.Type() == durationType:
		text = time.Duration(v.Int()).String()
	case hasMethod(v.Type()):
		text = byMethod(v, hops)
	}
	if _, hasText := text.(string); hasText {
		return map[string]any{numberKey: number(n), textKey: text}
	}
	return number(n)
}

func timeText(t time.Time) any {
	text, err := t.UTC().MarshalText()
	if err != nil {
		return Unfit("a time outside the years 1 to 9999")
	}
	return string(text)
}

// items takes a nil slice for an empty list.
func items(v reflect.Value) []any {
	list := make([]any, v.Len())
	for i := range list {
		list[i] = v.Index(i).Interface()
	}
	return list
}

func entries(v reflect.Value) map[string]any {
	members := make(map[string]any, v.Len())
	for key, member := range v.Seq2() {
		members[key.String()] = member.Interface()
	}
	return members
}

// hasMethod reports whether the type, or a pointer to it, is a Valuer or a TextMarshaler.
func hasMethod(t reflect.Type) bool {
	if t.PkgPath() == "" && t.Kind() != reflect.Struct {
		return false
	}
	pointer := reflect.PointerTo(t)
	return pointer.Implements(valuerType) || pointer.Implements(marshalerType)
}

// byMethod prefers Value to MarshalText, because only Value can say that a value is absent.
func byMethod(v reflect.Value, hops int) (converted any) {
	failed := func(method string, cause any) any {
		return Unfit(fmt.Sprintf("a Go %s whose %s method failed: %v", v.Type(), method, cause))
	}
	method := "Value"
	defer func() {
		if cause := recover(); cause != nil {
			converted = failed(method, cause)
		}
	}()

	receiver := addressOf(v)
	if valuer, ok := receiver.(driver.Valuer); ok {
		value, err := valuer.Value()
		if err != nil {
			return failed(method, err)
		}
		if bytes, isBytes := value.([]byte); isBytes {
			if bytes == nil {
				return nil
			}
			return validText(string(bytes))
		}
		return plain(reflect.ValueOf(value), hops+1)
	}
	method = "MarshalText"
	text, err := receiver.(encoding.TextMarshaler).MarshalText()
	if err != nil {
		return failed(method, err)
	}
	return validText(string(text))
}

// addressOf returns a pointer to v, or to a copy of it if it has no address.
func addressOf(v reflect.Value) any {
	if v.CanAddr() {
		return v.Addr().Interface()
	}
	pointer := reflect.New(v.Type())
	pointer.Elem().Set(v)
	return pointer.Interface()
}
