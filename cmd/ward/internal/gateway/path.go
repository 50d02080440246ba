package gateway

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/wardpolicy/ward/internal/support/text"
)

// The gateway cannot see how its backend reads a path, and cannot change the one that it gets. So it
// repairs nothing, and takes only a path that all the usual readings agree on. The errors in this
// file continue a sentence, and never quote the path.

// path is a request's path, decoded once.
type path struct {
	segments []string
	// folded has each segment as fold gives it.
	folded      []string
	endsInSlash bool
}

func parsePath(raw string) (p path, _ error) {
	rest, rooted := strings.CutPrefix(raw, "/")
	if !rooted {
		return path{}, errors.New(`does not start with "/"`)
	}
	if rest == "" {
		return path{endsInSlash: true}, nil
	}
	rest, p.endsInSlash = strings.CutSuffix(rest, "/")
	for escaped := range strings.SplitSeq(rest, "/") {
		segment, err := parseSegment(escaped)
		if err != nil {
			return path{}, err
		}
		p.segments, p.folded = append(p.segments, segment), append(p.folded, fold(segment))
	}
	return p, nil
}

var (
	// needlessEscape is that of a letter, a digit, "-", "." or "_". No client writes one, and
	// a router that matches before it decodes, as Express does, would take another route.
	needlessEscape = regexp.MustCompile(`(?i)%(2[de]|3[0-9]|[46][1-9a-f]|[57][0-9a]|5f)`)
	// anyEscape includes the "%u002e" of IIS.
	anyEscape = regexp.MustCompile(`(?i)%u?[0-9a-f]{2}`)
)

// separators end a segment for some backend. The last three become slashes in a Windows code page.
const separators = "/\\;?#\u2044\u2215\u2216"

func parseSegment(escaped string) (string, error) {
	segment, err := url.PathUnescape(escaped)
	if err != nil {
		return "", errors.New(`has a "%" that starts no escape`)
	}
	if needlessEscape.MatchString(escaped) {
		return "", errors.New(`escapes a letter, a digit, "-", "." or "_"`)
	}
	return segment, checkSegment(segment)
}

// checkSegment refuses decoded text that a backend could take for another name than the policy does.
func checkSegment(name string) error {
	switch {
	case name == "":
		return errors.New("has an empty segment, as between two slashes")
	case strings.HasSuffix(name, "."):
		// Beside "." and "..", Windows reads "sealed." as "sealed".
		return errors.New("has a segment that ends in a dot")
	case strings.ContainsAny(name, separators):
		return errors.New(`has a segment with a slash, a backslash, ";", "?" or "#"`)
	case strings.Contains(name, "::$"):
		return errors.New("names a stream of a Windows file")
	case !utf8.ValidString(name):
		return errors.New("is not UTF-8")
	case strings.ContainsFunc(name, isHidden):
		return errors.New("has a control character, or one that cannot be seen")
	case anyEscape.MatchString(name):
		return errors.New("is escaped twice")
	case name != strings.TrimSpace(name):
		return errors.New("has a segment that starts or ends with a space")
	case name != text.NFC(name):
		// The policy would judge the composed name, and the backend look the other up.
		return errors.New("is not in Unicode NFC")
	case strings.ContainsFunc(name, standsForASCII):
		return errors.New("has a character that stands for an ASCII one, such as a full-width letter")
	}
	return nil
}

// joiners are part of the spelling of Persian and Indian names.
const joiners = "\u200c\u200d"

func isHidden(c rune) bool {
	return unicode.In(c, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp) && !strings.ContainsRune(joiners, c)
}

// standsForASCII passes over spaces, and the ordinals of "Mª" and "nº", which are in ordinary names.
func standsForASCII(c rune) bool {
	return c >= utf8.RuneSelf && c != 'ª' && c != 'º' && !unicode.IsSpace(c) && text.IsASCII(norm.NFKC.String(string(c)))
}

// fold joins the spellings that a lenient router takes for one.
func fold(s string) string {
	if text.IsASCII(s) {
		return strings.ToLower(s)
	}
	return strings.NewReplacer("\u200c", "", "\u200d", "").Replace(text.Fold(norm.NFKC.String(s), ""))
}
