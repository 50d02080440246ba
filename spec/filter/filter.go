// Package filter holds the answer to "which of these may she read?": a condition on the rows of
// a table. Package sqlfilter writes it as SQL. It imports only the standard library.
//
// A condition has two values and no NOT. A test of anything absent is false, [Absent] aside, so
// an adapter may map [All] and [Any] to AND and OR and let NULL count as false. An adapter that
// cannot say a test puts true in its place, which admits more rows and never loses one.
package filter

import "time"

// Filter admits every row that a check would allow. It releases nothing: each row that is handed
// over must still be decided.
type Filter struct {
	Condition Condition
	// Exact is set if the condition also admits no row that a check would deny.
	Exact bool
	// Error names the faulty field of an invalid request. The condition is then false.
	Error string
	// ID is that of the audit record, and Revision the policy's. A server sets them.
	ID, Revision string
}

// Condition is true or false of a row. Its zero value is false.
type Condition struct {
	Op Op
	// Parts are those of [All] and [Any], or the one body of [Some] and [Every].
	Parts []Condition
	// Operands are what is tested, or the one list of [Some] and [Every].
	Operands []Operand
	// Values are the choices of [In] and [NotIn]. There is at least one, and they are of the operand's kind.
	Values []Value
}

// Op is the form of a condition.
type Op uint8

// The forms that hold other conditions.
const (
	// Any is true if some part is. With no parts it is false.
	Any Op = iota
	// All is true if every part is. With no parts it is true.
	All
	// Some is true if the list is present and its body is true of some item.
	Some
	// Every is true if the list is present and its body is true of every item.
	Every
)

// The tests of one operand.
const (
	Present Op = iota + Every + 1
	// Absent is true of NULL, of JSON's null, and of any part of something that is absent.
	Absent
	// WellFormed is true of a value that a request could give for the operand's kind: a number
	// below 2^53 in magnitude, a date that exists, a JSON array for a list. It does not look inside
	// a list, a map or an object. Where storage ensures all that, it is the same as [Present].
	WellFormed
	In
	NotIn
)

// The tests of two operands of one kind, of which at most the second is a [Constant]. Only
// numbers, timestamps, dates and durations are ordered. Strings are compared byte for byte.
const (
	Equal Op = iota + NotIn + 1
	NotEqual
	Less
	LessOrEqual
	Greater
	GreaterOrEqual
)

// The tests of whether the first of two strings holds the second. Either may be a [Constant].
const (
	StartsWith Op = iota + GreaterOrEqual + 1
	NotStartsWith
	EndsWith
	NotEndsWith
	Contains
	NotContains
)

// Operand is a value that a row gives. It is absent if any of its arguments is.
type Operand struct {
	Form Form
	Kind Kind
	// Name is that of an [Attribute] or a [Field].
	Name string
	// Loop says whose [Item] it is: 0 for the outermost [Some] or [Every] around it, then 1, and so on.
	Loop int
	// Value is a [Constant]'s.
	Value Value
	Args  []Operand
}

// Form is how an operand is found.
type Form uint8

// The forms. Defaults have been worked into the condition, so each reads the row as it is stored.
const (
	// Constant is never a list, a map or an object.
	Constant Form = iota + 1
	// ID is the resource's id.
	ID
	// Attribute is one of the resource's.
	Attribute
	// Item is the current item of a loop.
	Item
	// Field is a field of the object Args[0].
	Field
	// Entry is what the map Args[0] holds for the string Args[1], or the list Args[0] at the
	// position Args[1], which is a constant and counts from 0.
	Entry
	// Keys lists those of the map or object Args[0] whose values are not null.
	Keys
	// Length counts the code points of a string or the items of a list, [Keys] included.
	Length
	// Sum and Difference take two numbers, as 64-bit floats.
	Sum
	Difference
	// Days counts those from the date Args[0] to the date Args[1].
	Days
)

// Kind is the type of an operand. An enum is a [String].
type Kind uint8

// The kinds.
const (
	String Kind = iota + 1
	Number
	Bool
	Timestamp
	Date
	Duration
	List
	Map
	Object
)

// Value is a constant. Its kind says which field holds it.
type Value struct {
	// Text is a [String] in NFC, or a [Date] as YYYY-MM-DD.
	Text     string
	Number   float64
	Bool     bool
	Time     time.Time
	Duration time.Duration
}
