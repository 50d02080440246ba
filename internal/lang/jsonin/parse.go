package jsonin

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

var (
	errNotClosed = errors.New("the JSON object that starts here is not closed")
	errRunsOn    = fmt.Errorf("%w before the next one starts", errNotClosed)
	errNesting   = fmt.Errorf("nesting is deeper than the limit of %d", access.MaxNesting)
)

// parser reads JSON strictly: unlike encoding/json, jsontext refuses repeated
// keys and invalid UTF-8, which two readers could take for different requests.
type parser struct {
	decoder jsontext.Decoder
}

// parse returns, with an error, how many lines into the frame it lies.
func (p *parser) parse(frame []byte) (object map[string]any, line int, err error) {
	p.decoder.Reset(bytes.NewBuffer(frame))
	value, err := p.value(1)
	if err == nil {
		return value.(map[string]any), 0, nil
	}
	offset := p.decoder.InputOffset()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset, err = syntax.ByteOffset, describe(syntax)
	}
	before, rest := frame[:min(offset, int64(len(frame)))], frame[min(offset, int64(len(frame))):]
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, 0, errNotClosed
	case bytes.HasSuffix(before, []byte("\n")) && bytes.HasPrefix(rest, []byte("{")):
		return nil, 0, errRunsOn
	}
	return nil, bytes.Count(before, []byte("\n")), err
}

func describe(syntax *jsontext.SyntacticError) error {
	switch {
	case errors.Is(syntax.Err, jsontext.ErrDuplicateName):
		return fmt.Errorf("duplicate key %s", text.Quote(syntax.JSONPointer.LastToken()))
	case strings.Contains(syntax.Err.Error(), "invalid UTF-8"):
		return fmt.Errorf("a string is not valid UTF-8: the file may be in a legacy encoding such as Windows-1252; %w", text.ErrEncoding)
	}
	if strings.Contains(syntax.Err.Error(), "',' at start of value") {
		return errors.New("malformed JSON: a comma has nothing after it")
	}
	return fmt.Errorf("malformed JSON: %w", syntax.Err)
}

func (p *parser) value(depth int) (any, error) {
	token, err := p.decoder.ReadToken()
	if err != nil {
		return nil, err
	}
	switch kind := token.Kind(); kind {
	case '"':
		return token.String(), nil
	case '0':
		// A number out of range becomes infinite, which the engine then refuses.
		n, _ := strconv.ParseFloat(token.String(), 64)
		return n, nil
	case 't', 'f':
		return kind == 't', nil
	case 'n':
		return nil, nil
	}
	if depth > access.MaxNesting {
		return nil, errNesting
	}
	if token.Kind() == '[' {
		return p.array(depth)
	}
	return p.object(depth)
}

func (p *parser) array(depth int) (any, error) {
	items := []any{}
	for p.decoder.PeekKind() != ']' {
		item, err := p.value(depth + 1)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	_, err := p.decoder.ReadToken()
	return items, err
}

func (p *parser) object(depth int) (any, error) {
	entries := map[string]any{}
	for {
		key, err := p.decoder.ReadToken()
		if err != nil || key.Kind() == '}' {
			return entries, err
		}
		name := key.String()
		if entries[name], err = p.value(depth + 1); err != nil {
			return nil, err
		}
	}
}

// ParseValue reads one JSON value, as given in a flag.
func ParseValue(source string) (any, error) {
	var p parser
	p.decoder.Reset(strings.NewReader(source))
	value, err := p.value(1)
	if err != nil {
		return nil, err
	}
	if _, err := p.decoder.ReadToken(); err != io.EOF {
		return nil, errors.New("text follows the JSON value")
	}
	return value, nil
}
