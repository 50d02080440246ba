package text

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"

	"golang.org/x/text/unicode/norm"
)

// IsASCII reports whether s is plain ASCII, which is valid UTF-8 and NFC.
func IsASCII(s string) bool {
	// The loads overlap, so that few branches depend on the length.
	var bits uint32
	switch n := len(s); {
	case n > 16:
		for ; len(s) > 4; s = s[4:] {
			bits |= fourBytes(s)
		}
		return bits&0x80808080 == 0 && IsASCII(s)
	case n >= 4:
		inner := n >> 3 << 2
		bits = fourBytes(s) | fourBytes(s[inner:]) | fourBytes(s[n-4-inner:]) | fourBytes(s[n-4:])
	case n > 0:
		bits = uint32(s[0] | s[n/2] | s[n-1])
	}
	return bits&0x80808080 == 0
}

// fourBytes compiles to one load.
func fourBytes(s string) uint32 {
	_ = s[3]
	return uint32(s[0]) | uint32(s[1])<<8 | uint32(s[2])<<16 | uint32(s[3])<<24
}

// NFC returns s in the form in which Ward compares strings.
func NFC(s string) string {
	if IsASCII(s) {
		return s
	}
	return norm.NFC.String(s)
}

// Safe escapes the characters that a terminal would act on or hide.
func Safe(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(s[:size])
		} else {
			quoted := strconv.Quote(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return out.String()
}

// Shorten cuts s to at most limit characters and marks the cut.
func Shorten(s string, limit int) string {
	for i := range s {
		if limit <= 0 {
			return s[:i] + "…"
		}
		limit--
	}
	return s
}

// Quote quotes a user's string for a message, shortened if it is long.
func Quote(s string) string { return strconv.Quote(Shorten(s, 100)) }

// Count writes a number with its noun: "1 rule", "2 rules".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// ParseTime reads an RFC 3339 time, which must have its zone, as UTC.
func ParseTime(s string) (time.Time, error) {
	// RFC 3339 allows "t", "z" and a space before the time, which Go does not.
	t, err := time.Parse(time.RFC3339Nano, strings.ToUpper(strings.Replace(s, " ", "T", 1)))
	if err != nil || !strictTime(s) || !InTimeRange(t) {
		return time.Time{}, fmt.Errorf(`%s is not an RFC 3339 time with a zone, such as "2027-01-31T00:00:00Z"`, Quote(s))
	}
	return t.UTC(), nil
}

// strictTime refuses what time.Parse allows and RFC 3339 does not: a one-digit
// hour, a decimal comma, and an offset of 24 hours or 60 minutes.
func strictTime(s string) bool {
	if s[13] != ':' || strings.Contains(s, ",") {
		return false
	}
	offset := s[len(s)-6:]
	return offset[0] != '+' && offset[0] != '-' || offset[1:3] < "24" && offset[4:] < "60"
}

// InTimeRange reports whether t lies in the years 1 to 9999, as CEL requires.
func InTimeRange(t time.Time) bool {
	const first, last = -62135596800, 253402300799
	return t.Unix() >= first && t.Unix() <= last
}

// Fold returns what is left of a name without its letter case, and without any of the
// ASCII characters in dropped. It is in NFC.
func Fold(name, dropped string) string {
	if !IsASCII(name) {
		// Going through upper case first also joins the dotless and the dotted i.
		name = NFC(cases.Fold().String(strings.ToLower(strings.ToUpper(NFC(name)))))
	}
	if dropped != "" && strings.ContainsAny(name, dropped) {
		name = strings.Map(func(r rune) rune {
			if strings.ContainsRune(dropped, r) {
				return -1
			}
			return r
		}, name)
	}
	return strings.ToLower(name)
}
