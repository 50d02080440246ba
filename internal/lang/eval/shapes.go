package eval

// shape is a form of CEL that is lowered to Go.
type shape uint8

const (
	shapeFlag shape = iota
	shapeHas
	shapeAnd
	shapeOr
	shapeNot
	shapeChoice
	shapeShared
	shapeTextEquality
	shapeTextIsConstant
	shapeTextIsAttribute
	shapeBoolEquality
	shapeNumberOrder
	shapeNumberAgainstConstant
	shapeTimeOrder
	shapeDurationOrder
	shapeStartsWith
	shapeEndsWith
	shapeSubstring
	shapeMatches
	shapeCIDR
	shapeJoin
	shapeNFC
	shapeLower
	shapeUpper
	shapeWeekday
	shapeDate
	shapeHour
	shapeArithmetic
	shapeNegate
	shapeFinite
	shapeTextLength
	shapeListLength
	shapeLater
	shapeElapsed
	shapeSeconds
	shapeConstantList
	shapeList
	shapeFilter
	shapeMap
	shapeAll
	shapeExists
	shapeIn
	shapeContainsAll
	shapeContainsAny
	shapeHasKey
	shapeEntry
	shapeField
	shapeHasField
	shapeDateOrder
	shapeWithin
	shapeFunction
	shapeItemAt
	shapeConcat
	shapeBoxedQuantifier
	shapeBoxedLoop
	shapeBoxedLength
	shapeCount
)

// Shapes is a set of the forms that are lowered, a bit for each. It lets a test see
// that it has reached them all.
type Shapes uint64

// AllShapes has every one.
const AllShapes Shapes = 1<<shapeCount - 1

// Shapes returns those of a lowered program, and none for one that cel-go runs.
func (p *Program) Shapes() Shapes { return p.shapes }
