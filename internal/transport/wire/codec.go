package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// StrictCodecs replaces a handler's codecs with ones that enforce the limits,
// refuse unknown and duplicate JSON fields, and write names in snake case.
func StrictCodecs() connect.HandlerOption {
	return connect.WithHandlerOptions(
		connect.WithCodec(JSONCodec{"json"}),
		// Connect has a second, lenient codec under this name.
		connect.WithCodec(JSONCodec{"json; charset=utf-8"}),
		connect.WithCodec(BinaryCodec{}),
	)
}

type JSONCodec struct{ name string }

func (c JSONCodec) Name() string { return c.name }

func (JSONCodec) Marshal(value any) ([]byte, error) {
	message, err := asMessage(value)
	if err != nil {
		return nil, err
	}
	batch, isBatch := message.(*wardv1.BatchCheckResponse)
	text, err := protojson.MarshalOptions{
		UseProtoNames:     true,
		EmitDefaultValues: isBatch && len(batch.GetDecisions()) == 0, // {"decisions":[]}, not {}.
	}.Marshal(message)
	if err != nil {
		return nil, err
	}
	// protojson varies its spacing from build to build.
	var compact bytes.Buffer
	err = json.Compact(&compact, text)
	return compact.Bytes(), err
}

func (JSONCodec) Unmarshal(text []byte, value any) error {
	message, err := asMessage(value)
	if err != nil {
		return err
	}
	if len(text) == 0 {
		return errors.New("the body is empty; send a JSON object")
	}
	_, isBatch := message.(*wardv1.BatchCheckRequest)
	if err := measureJSON(text, isBatch); err != nil {
		return err
	}
	if _, isRole := message.(*wardv1.CheckRoleRequest); isRole {
		if err := countJSONResources(text); err != nil {
			return err
		}
	}
	return tidy(nameTheField(protojson.Unmarshal(text, message), text))
}

// BinaryCodec keeps unknown fields, which DecodeRequest then refuses.
type BinaryCodec struct{}

func (BinaryCodec) Name() string { return "proto" }

func (BinaryCodec) Marshal(value any) ([]byte, error) {
	message, err := asMessage(value)
	if err != nil {
		return nil, err
	}
	return proto.Marshal(message)
}

func (BinaryCodec) Unmarshal(data []byte, value any) error {
	message, err := asMessage(value)
	if err != nil {
		return err
	}
	if err := measureBinary(data, message); err != nil {
		return tidy(err)
	}
	// A level of JSON is at most three messages. DecodeRequest counts exactly.
	err = proto.UnmarshalOptions{RecursionLimit: 4 * access.MaxNesting}.Unmarshal(data, message)
	if err != nil && strings.Contains(err.Error(), "recursion depth") {
		return errNesting
	}
	return tidy(err)
}

func asMessage(value any) (proto.Message, error) {
	message, ok := value.(proto.Message)
	if !ok {
		return nil, fmt.Errorf("%T is no protobuf message", value)
	}
	return message, nil
}

// tidy makes a parser's error short and printable. It can quote any amount of
// the input, and over gRPC it travels in a header.
func tidy(err error) error {
	if err == nil {
		return nil
	}
	message := strings.TrimSpace(strings.TrimPrefix(fmt.Sprintf("%.300s", err), "proto:"))
	return errors.New(strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return '\uFFFD'
	}, message))
}
