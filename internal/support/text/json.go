package text

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"unicode"
	"unicode/utf16"
)

// WriteJSONLine writes a value as one line of JSON, with every character that a
// terminal would act on escaped.
func WriteJSONLine(w io.Writer, value any) error {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	hidden := func(r rune) bool { return r > '~' && !unicode.IsGraphic(r) }
	if bytes.ContainsFunc(line.Bytes(), hidden) {
		plain := line.String()
		line.Reset()
		for _, r := range plain {
			if !hidden(r) {
				line.WriteRune(r)
				continue
			}
			for _, unit := range utf16.Encode([]rune{r}) {
				fmt.Fprintf(&line, `\u%04x`, unit)
			}
		}
	}
	_, err := w.Write(line.Bytes())
	return err
}
