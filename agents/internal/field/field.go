// Package field reads the names and values of a case's fields.
package field

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Name makes one name of "Date of Birth", "date-of-birth" and "DATE_OF_BIRTH".
func Name(heading string) string {
	words := strings.FieldsFunc(norm.NFC.String(strings.ToLower(heading)), func(r rune) bool { return r == '_' || r == '-' || unicode.IsSpace(r) })
	return strings.Join(words, "_")
}

var (
	decimal = regexp.MustCompile(`^[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?$`)
	decade  = regexp.MustCompile(`^(\d?0)-\d?9$|^(90)\+$`)
)

// Number reads a decimal number, with a point or a comma.
func Number(value string) (float64, bool) {
	if !decimal.MatchString(value) {
		return 0, false
	}
	number, err := strconv.ParseFloat(strings.Replace(value, ",", ".", 1), 64)
	return number, err == nil && math.Abs(number) < 1e15
}

// Decade coarsens an age. The few who are over 90 share one.
func Decade(age float64) string {
	if age >= 90 {
		return "90+"
	}
	start := int(age) / 10 * 10
	return strconv.Itoa(start) + "-" + strconv.Itoa(start+9)
}

// Estimate is [Number] that also reads a [Decade], as its middle.
func Estimate(value string) (float64, bool) {
	if match := decade.FindStringSubmatch(value); match != nil {
		start, _ := Number(match[1] + match[2])
		return start + 5, true
	}
	return Number(value)
}
