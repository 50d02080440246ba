package govalue

import (
	"fmt"
	"strings"
)

// These forms are plain JSON, so they pass unchanged through the API and the audit log.
const (
	unfitMark = "@unfit"
	numberKey = "@number"
	textKey   = "@text"
)

// Unfit stands for a value that JSON cannot hold: [null, "@unfit", what]. No type of any release
// takes a list with a null in it, so it denies where it is declared, and is ignored elsewhere.
// What describes the value, as in "a Go chan int".
func Unfit(what string) []any {
	return []any{nil, unfitMark, shorten(strings.ToValidUTF8(what, "\uFFFD"))}
}

// AsUnfit returns the description in a list that [Unfit] made.
func AsUnfit(list []any) (what string, ok bool) {
	if len(list) != 3 || list[0] != nil || list[1] != unfitMark {
		return "", false
	}
	what, ok = list[2].(string)
	return shorten(what), ok
}

func shorten(what string) string { return fmt.Sprintf("%.200s", what) }

// AsNumberWithText reads the form of a number that also has a text, such as a [time.Duration]:
// {"@number": 90000000000, "@text": "1m30s"}. The declared type chooses between the two.
func AsNumberWithText(object map[string]any) (number any, text string, ok bool) {
	if len(object) != 2 {
		return nil, "", false
	}
	number = object[numberKey]
	text, hasText := object[textKey].(string)
	return number, text, hasText && number != nil
}
