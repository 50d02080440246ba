package eval

import (
	"errors"
	"io"
	"regexp"
	resyntax "regexp/syntax"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Matching takes time by the text that it reads, times the size of the pattern at worst.
// Costs are counted in parts of a step.
const (
	partsPerStep = 1024
	// partsPerRune is the least that reading one costs.
	partsPerRune = 32
	// A policy's own pattern is seldom near its worst, so its size counts only up to a point.
	// One from a request may be built for the worst, and each of its instructions counts.
	largestOwnPattern   = 256
	partsPerInstruction = 16
	stepsPerPatternByte = 4
	// stepsPerWideRange is for a range beyond ASCII, whose case the parser folds rune by rune.
	stepsPerWideRange = 10_000
)

type pattern struct {
	*regexp.Regexp
	// cost is that of each rune, in parts of a step.
	cost int
}

// ownPattern compiles one that stands in a policy.
func ownPattern(source string) (*pattern, error) {
	tree, err := resyntax.Parse(source, resyntax.Perl)
	if err != nil {
		return nil, err
	}
	compiled, err := regexp.Compile(source)
	return &pattern{compiled, partsPerRune + min(instructions(tree), largestOwnPattern)}, err
}

var (
	foldsCase = regexp.MustCompile(`\(\?[msU]*i`)
	wideRange = regexp.MustCompile(`-(\\x|[^\x00-\x7f])`)
)

// givenPattern compiles one that a condition has worked out, once for that condition.
func (f *Frame) givenPattern(source string) (*pattern, error) {
	if known := f.patterns[source]; known != nil {
		return known, nil
	}
	f.stepsLeft -= stepsPerPatternByte * len(source)
	if f.stepsLeft >= 0 && foldsCase.MatchString(source) {
		f.stepsLeft -= stepsPerWideRange * len(wideRange.FindAllStringIndex(source, MaxLoopSteps/stepsPerWideRange+1))
	}
	if f.stepsLeft < 0 {
		return nil, ErrSpent
	}
	tree, err := resyntax.Parse(source, resyntax.Perl)
	if err != nil {
		return nil, errors.New(text.Shorten(err.Error(), 200))
	}
	size := instructions(tree)
	f.stepsLeft -= size
	if f.stepsLeft < 0 {
		return nil, ErrSpent
	}
	compiled, err := regexp.Compile(source)
	if err != nil {
		return nil, err
	}
	f.patterns[source] = &pattern{compiled, partsPerRune + partsPerInstruction*size}
	return f.patterns[source], nil
}

// instructions is about the size that a pattern compiles to.
func instructions(re *resyntax.Regexp) int {
	size := 1
	if re.Op == resyntax.OpLiteral {
		size = len(re.Rune)
	}
	for _, part := range re.Sub {
		size += instructions(part)
	}
	if re.Op == resyntax.OpRepeat {
		size *= max(re.Min, re.Max, 1)
	}
	return size
}

// match means nothing if it leaves the frame with no steps. A long text costs only as far as it is read.
func (p *pattern) match(f *Frame, s string) bool {
	const shortText = 256
	if len(s) <= shortText {
		f.stepsLeft -= len(s) * p.cost / partsPerStep
		return f.stepsLeft >= 0 && p.MatchString(s)
	}
	if prefix, _ := p.LiteralPrefix(); !strings.Contains(s, prefix) {
		return false
	}
	allowed := int64(f.stepsLeft+1) * partsPerStep / int64(p.cost)
	reader := &limitedRunes{Reader: *strings.NewReader(s), left: allowed}
	matched := p.MatchReader(reader)
	f.stepsLeft -= int((allowed - reader.left) * int64(p.cost) / partsPerStep)
	if reader.left < 0 {
		f.stepsLeft = -1
	}
	return matched
}

// limitedRunes ends early, with a negative left, if more are asked for than that.
type limitedRunes struct {
	strings.Reader
	left int64
}

func (r *limitedRunes) ReadRune() (rune, int, error) {
	r.left--
	if r.left < 0 {
		return 0, 0, io.EOF
	}
	return r.Reader.ReadRune()
}

// matches is CEL's function. Constant is its pattern, if that is one.
func matches(constant *pattern) implementation {
	run := func(f *Frame, args arguments) ref.Val {
		p := constant
		if p == nil {
			var err error
			if p, err = f.givenPattern(args.text(1)); err != nil {
				return types.WrapErr(err)
			}
		}
		if matched := p.match(f, args.text(0)); f.stepsLeft >= 0 {
			return types.Bool(matched)
		}
		return types.WrapErr(ErrSpent)
	}
	return dispatch([]overload{{takes: []*cel.Type{cel.StringType, cel.StringType}, run: run}})
}
