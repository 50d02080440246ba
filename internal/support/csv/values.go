package csv

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The errors of this file continue a sentence that starts with the cell's name.
var (
	// ErrAmbiguousNumber is for a number such as 1,234, when the decimal mark is not known.
	ErrAmbiguousNumber = errors.New("is ambiguous: its mark may start the decimals, or group the thousands")
	// ErrAmbiguousDate is for a date such as 01/02/2026, when the order is not known.
	ErrAmbiguousDate = errors.New("is ambiguous: the day may come before the month, or after it")

	errNoNumber = errors.New("is not a number")
	errNoDate   = errors.New("is not a date, such as 2026-03-31")
)

// Spreadsheets write TRUE and FALSE in their user's language.
var truths = map[string]bool{
	"true": true, "yes": true, "y": true, "t": true, "1": true, "verdadero": true, "wahr": true, "vrai": true, "vero": true, "waar": true,
	"ja": true, "oui": true, "sí": true, "si": true,
	"false": false, "no": false, "n": false, "f": false, "0": false, "falso": false, "falsch": false, "faux": false, "onwaar": false,
	"nein": false, "nee": false, "non": false,
}

// Bool reads yes or no, in one of its spellings.
func Bool(cell string) (bool, error) {
	value, known := truths[strings.ToLower(cell)]
	if !known {
		return false, errors.New("is neither yes nor no")
	}
	return value, nil
}

// DecimalMark is what starts a number's decimals. The zero value means that it is not known.
type DecimalMark byte

// The decimal marks.
const (
	DecimalPoint DecimalMark = '.'
	DecimalComma DecimalMark = ','
)

var (
	numberForms = map[DecimalMark]*regexp.Regexp{
		DecimalPoint: regexp.MustCompile(`^[+-]?((\d+|[1-9]\d{0,2}((,\d{3})+|( \d{3})+))(\.\d*)?|\.\d+)([eE][+-]?\d+)?$`),
		DecimalComma: regexp.MustCompile(`^[+-]?((\d+|[1-9]\d{0,2}((\.\d{3})+|( \d{3})+))(,\d*)?|,\d+)([eE][+-]?\d+)?$`),
	}
	plainSigns = strings.NewReplacer("\u00A0", " ", "\u202F", " ", "'", " ", "’", " ", "−", "-")
)

// Number reads a number, whose thousands may be grouped. If the mark is not known, it reads
// only a number that has one meaning.
func Number(cell string, mark DecimalMark) (float64, error) {
	if mark == 0 {
		return eitherOf(cell, Number, DecimalPoint, DecimalComma, ErrAmbiguousNumber)
	}
	cell = plainSigns.Replace(cell)
	if !numberForms[mark].MatchString(cell) {
		return 0, errNoNumber
	}
	number, err := strconv.ParseFloat(strings.Map(func(r rune) rune {
		switch r {
		case rune(mark):
			return '.'
		case ' ', '.', ',':
			return -1
		}
		return r
	}, cell), 64)
	if err != nil {
		return 0, errors.New("is too large a number")
	}
	return number, nil
}

// eitherOf reads a cell in two styles, and returns the only meaning that they give.
func eitherOf[Value comparable, Style any](cell string, read func(string, Style) (Value, error), a, b Style, ambiguous error) (value Value, err error) {
	first, firstErr := read(cell, a)
	second, secondErr := read(cell, b)
	switch {
	case firstErr != nil:
		return second, secondErr
	case secondErr != nil || first == second:
		return first, nil
	}
	return value, ambiguous
}

// DateOrder is the order of a date in figures whose year comes last. The zero value means that it is not known.
type DateOrder byte

// The orders.
const (
	DayFirst DateOrder = iota + 1
	MonthFirst
)

var (
	midnight  = regexp.MustCompile(`(?i)[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$`)
	shortYear = regexp.MustCompile(`^\d\d?[-/. ](\d\d?|\pL+)[-/. ]\d\d$`)
	serial    = regexp.MustCompile(`^\d{5}$`)
	// These are the layouts once every mark between the parts is a space.
	plainLayouts   = []string{"2006 1 2", "20060102", "2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006"}
	orderedLayouts = map[DateOrder]string{DayFirst: "2 1 2006", MonthFirst: "1 2 2006"}
)

// Date reads a day, and returns it as YYYY-MM-DD. If the order is not known, it reads only a
// date that has one meaning.
func Date(cell string, order DateOrder) (string, error) {
	if day, err := time.Parse(time.DateOnly, cell); err == nil && day.Year() > 0 {
		return cell, nil
	}
	if order == 0 {
		return eitherOf(cell, Date, DayFirst, MonthFirst, ErrAmbiguousDate)
	}
	cell = midnight.ReplaceAllString(cell, "")
	parts := strings.Join(strings.FieldsFunc(cell, func(r rune) bool { return strings.ContainsRune("-/., ", r) }), " ")
	for _, layout := range append([]string{orderedLayouts[order]}, plainLayouts...) {
		if day, err := time.Parse(layout, parts); err == nil && day.Year() > 0 {
			return day.Format(time.DateOnly), nil
		}
	}
	switch {
	case shortYear.MatchString(cell):
		return "", errors.New("is ambiguous: its year has no century; export dates as YYYY-MM-DD")
	case serial.MatchString(cell):
		return "", errors.New("looks like a spreadsheet's count of days; format the column as a date")
	}
	return "", errNoDate
}

// IsFormulaError reports whether a cell is what a spreadsheet writes for a formula that failed.
func IsFormulaError(cell string) bool {
	switch cell {
	case "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!":
		return true
	}
	return false
}
