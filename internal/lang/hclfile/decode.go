package hclfile

import (
	"bytes"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/support/text"
)

// MaxBytes is the size of the largest file.
const MaxBytes = 32 << 20

// SavedAs is how an editor saved a file, so that formatting can keep it so.
type SavedAs struct {
	encoding text.Encoding
	crlf     bool
}

// Encode saves content in the same way.
func (s SavedAs) Encode(content string) []byte {
	if s.crlf {
		content = strings.ReplaceAll(content, "\n", "\r\n")
	}
	return s.encoding.Encode(content)
}

// Decode sets file.Text from the file's bytes.
func Decode(file *diag.File, data []byte) (saved SavedAs, problems diag.List) {
	if len(data) > MaxBytes {
		problems.Errorf(file.Span(0, 0), "the file is larger than the limit of 32 MiB").Hint = "split it into several files"
		return saved, problems
	}
	reader, encoding, err := text.NewReader(bytes.NewReader(data))
	if err != nil {
		problems.Errorf(file.Span(0, 0), "%v", err)
		return saved, problems
	}
	var content strings.Builder
	content.Grow(len(data))
	_, err = io.Copy(&content, reader)
	// HCL would keep the CR in a heredoc, so that a checkout could change a decision.
	file.Text = strings.ReplaceAll(content.String(), "\r\n", "\n")
	if err != nil {
		problems.Errorf(file.Span(len(file.Text), len(file.Text)), "%v", err)
		return saved, problems
	}
	crlfLines := content.Len() - len(file.Text)
	return SavedAs{encoding, 2*crlfLines > strings.Count(file.Text, "\n")}, CheckCharacters(file)
}

// CheckCharacters reports the first character that makes a file read otherwise
// to a person than to Ward.
func CheckCharacters(file *diag.File) (problems diag.List) {
	for i, r := range file.Text {
		switch {
		case r >= ' ' && r < 0x7f || r == '\n' || r == '\t':
			continue
		case r == utf8.RuneError && !strings.HasPrefix(file.Text[i:], "\uFFFD"):
			problems.Errorf(file.Span(i, i+1), "byte 0x%02X is not valid UTF-8", file.Text[i]).Hint =
				"the file may be in a legacy encoding such as Windows-1252; save it as UTF-8"
		case r == '\r':
			problems.Errorf(file.Span(i, i+1), "a carriage return (CR) stands without a line feed").Hint = "save the file with LF or CRLF line ends"
		case r == 0:
			problems.Errorf(file.Span(i, i+1), "the file has NUL bytes: it is binary, or UTF-16 without a byte-order mark").Hint = "save it as UTF-8"
		case unicode.Is(unicode.Bidi_Control, r):
			problems.Errorf(file.Span(i, i+utf8.RuneLen(r)), "%U is a bidirectional control character, which can make a rule read otherwise than it runs", r).Hint =
				`remove it; a string that needs one can use a \u escape`
		case unicode.IsControl(r) || r == '\u2028' || r == '\u2029':
			problems.Errorf(file.Span(i, i+utf8.RuneLen(r)), "%U is a control character or a line separator", r).Hint =
				`remove it; a string that needs one can use a \u escape`
		default:
			continue
		}
		break
	}
	return problems
}
