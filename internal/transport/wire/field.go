package wire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"unicode/utf8"
)

var unexpectedToken = regexp.MustCompile(`\(line (\d+):(\d+)\): unexpected token`)

// nameTheField adds the field to protojson's error for a value of the wrong type,
// which gives only a line and a column.
func nameTheField(err error, text []byte) error {
	if err == nil {
		return nil
	}
	place := unexpectedToken.FindStringSubmatch(err.Error())
	if place == nil || !json.Valid(text) {
		return err
	}
	line, _ := strconv.Atoi(place[1])
	column, _ := strconv.Atoi(place[2])
	rest := text
	for range line - 1 {
		_, rest, _ = bytes.Cut(rest, []byte("\n"))
	}
	for range column - 1 {
		_, size := utf8.DecodeRune(rest)
		rest = rest[size:]
	}
	if path := pathAtEnd(text[:len(text)-len(rest)]); path != "" {
		return fmt.Errorf("%s has the wrong type", path)
	}
	return err
}

// pathAtEnd returns the path of the value that would follow some JSON text.
func pathAtEnd(text []byte) (path string) {
	type level struct {
		isObject bool
		key      string
		// read counts an object's keys and values, or a list's items.
		read int
	}
	open, decoder := []level{{}}, json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
		switch top := &open[len(open)-1]; token {
		case json.Delim('{'), json.Delim('['):
			open = append(open, level{isObject: token == json.Delim('{')})
			continue
		case json.Delim('}'), json.Delim(']'):
			open = open[:len(open)-1]
		default:
			if top.isObject && top.read%2 == 0 {
				top.key, _ = token.(string)
			}
		}
		open[len(open)-1].read++
	}
	for _, l := range open[1:] {
		switch {
		case !l.isObject:
			path += fmt.Sprintf("[%d]", l.read)
		case path != "":
			path += "." + l.key
		default:
			path = l.key
		}
	}
	return path
}
