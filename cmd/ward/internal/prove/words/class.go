package words

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// class is a set of runes that the automata at hand cannot tell apart, in ascending spans.
type class []span

// span is the runes from low up to, but without, high.
type span struct{ low, high rune }

// What a rune, or the lack of any, takes from the naturalness of a string.
const (
	costOfPlain   = 1
	costOfASCII   = 2
	costOfVisible = 3
	costOfEmpty   = 500
	costOfHidden  = 1000
)

// favourites is printable ASCII, the most natural first.
const favourites = "abcdefghijklmnopqrstuvwxyz1234567890ABCDEFGHIJKLMNOPQRSTUVWXYZ-_.:/@+=,;!?#$%&*()[]{}<>|^~'\"`\\ "

func costOf(r rune) int {
	switch {
	case 'a' <= r && r <= 'z', '0' <= r && r <= '9':
		return costOfPlain
	case ' ' < r && r <= '~':
		return costOfASCII
	case unicode.IsPrint(r):
		return costOfVisible
	}
	return costOfHidden
}

// members yields every rune of c that a string in NFC can have, printable ASCII first.
func (c class) members(yield func(rune) bool) {
	ascii := c
	if end := slices.IndexFunc(c, func(s span) bool { return s.low > '~' }); end >= 0 {
		ascii = c[:end]
	}
	for _, r := range favourites {
		if slices.ContainsFunc(ascii, func(s span) bool { return s.low <= r && r < s.high }) && !yield(r) {
			return
		}
	}
	for _, s := range c {
		for r := s.low; r < s.high; r++ {
			isFavourite := ' ' <= r && r <= '~'
			if !isFavourite && utf8.ValidRune(r) && isNFC(string(r)) && !yield(r) {
				return
			}
		}
	}
}

// best is the first member that can be seen, if one comes soon, or else the very first. It is
// noRune if c has no members.
func (c class) best() rune {
	const patience = 256
	first, tried := rune(noRune), 0
	for r := range c.members {
		if costOf(r) < costOfHidden {
			return r
		}
		if tried == 0 {
			first = r
		}
		tried++
		if tried == patience {
			break
		}
	}
	return first
}

// rankOf orders runes, the most natural first.
func rankOf(r rune) int {
	if rank := strings.IndexRune(favourites, r); rank >= 0 {
		return rank
	}
	return len(favourites) + int(r)
}
