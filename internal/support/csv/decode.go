// Package csv reads tables as spreadsheets and HR systems save them. It reads what a file
// marks, and never guesses between two meanings. No error of it quotes a cell.
package csv

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Mark is the byte-order mark. Text that starts with it is read as UTF-8, whatever encoding is named.
const Mark = "\uFEFF"

// CheckEncoding returns an error unless [Decode] knows an encoding by this name.
func CheckEncoding(name string) error {
	_, err := lookUp(name)
	return err
}

func lookUp(name string) (encoding.Encoding, error) {
	found, err := htmlindex.Get(name)
	if err != nil {
		found, err = ianaindex.IANA.Encoding(name) // It also has the code pages of DOS.
	}
	if err != nil || found == nil || found == encoding.Replacement {
		return nil, fmt.Errorf(`%s is not a known encoding, such as "windows-1252", "iso-8859-2", "macintosh" or "shift_jis"`, text.Quote(name))
	}
	return found, nil
}

// Decode returns a file's text with LF line ends. A byte-order mark decides the encoding;
// without one, the named encoding does, and "" is UTF-8. Bytes that do not fit are left for
// the caller to find with [Readable], since they may lie in a column that it ignores.
func Decode(saved, encodingName string) (content string, err error) {
	switch {
	case strings.HasPrefix(saved, "PK\x03\x04"), strings.HasPrefix(saved, "\xd0\xcf\x11\xe0"):
		return "", errors.New("it is a workbook: save it as CSV")
	case strings.HasPrefix(saved, Mark):
		content = saved
	case strings.HasPrefix(saved, "\xff\xfe"), strings.HasPrefix(saved, "\xfe\xff"):
		content, err = decodeMarked(saved)
	case encodingName != "":
		content, err = decodeNamed(saved, encodingName)
	default:
		content = saved
	}
	if err != nil {
		return "", err
	}
	if strings.Contains(content[:min(len(content), 64)], "\x00") {
		return "", errors.New("it has NUL bytes, so it is binary, or in the encoding UTF-16 without a byte-order mark: save it as CSV in UTF-8")
	}
	content = strings.TrimSuffix(strings.TrimLeft(content, Mark), "\x1a") // DOS ends a file with Ctrl-Z.
	return strings.ReplaceAll(strings.ReplaceAll(content, "\r\n", "\n"), "\r", "\n"), nil
}

func decodeMarked(saved string) (string, error) {
	var content strings.Builder
	decoded, _, err := text.NewReader(strings.NewReader(saved))
	if err == nil {
		_, err = io.Copy(&content, decoded)
	}
	if err != nil {
		return "", fmt.Errorf("its encoding cannot be read: %w", err)
	}
	return content.String(), nil
}

func decodeNamed(saved, name string) (string, error) {
	named, err := lookUp(name)
	if err != nil {
		return "", err
	}
	content, err := named.NewDecoder().String(saved)
	// Text in a legacy encoding is hardly ever valid UTF-8 too.
	if content != saved && !text.IsASCII(saved) && utf8.ValidString(saved) && !strings.Contains(saved, "\x00") {
		return "", fmt.Errorf("it is in UTF-8, and not in the encoding %s", text.Quote(name))
	}
	return content, err
}

// Readable reports whether decoded text is free of NULs, and of bytes that did not fit the encoding.
func Readable(s string) bool {
	return !strings.Contains(s, "\x00") && (text.IsASCII(s) || !strings.ContainsRune(s, utf8.RuneError))
}
