package pep

import (
	"errors"
	"fmt"
	"io"
	"reflect"

	"connectrpc.com/connect"
)

// guardedStream puts each message of a stream, in either direction, to its call.
type guardedStream struct {
	connect.StreamingHandlerConn
	call *guardedCall
	// first is the message that open admitted, until the handler takes it.
	first reflect.Value
}

// open admits the first message, so that a refused caller never starts the handler.
func (s *guardedStream) open() (err error) {
	if s.call.mapping.kind != askRPC {
		return s.call.admit(nil)
	}
	s.first, err = s.next()
	if errors.Is(err, io.EOF) && !s.call.permitted.Load() {
		return s.call.refuse(denied(errors.New("the stream has no message to decide on")))
	}
	return err
}

// next receives into a message of its own, so that one that is refused cannot
// reach a handler that ignores the error.
func (s *guardedStream) next() (reflect.Value, error) {
	message := reflect.New(s.call.mapping.message)
	if err := s.StreamingHandlerConn.Receive(message.Interface()); err != nil {
		return reflect.Value{}, err
	}
	if err := s.call.admit(message.Interface()); err != nil {
		return reflect.Value{}, err
	}
	return message, nil
}

func (s *guardedStream) Receive(into any) (err error) {
	if _, refusal := s.call.state(); refusal != nil {
		return refusal
	}
	if s.call.mapping.kind != askRPC {
		return s.StreamingHandlerConn.Receive(into)
	}
	if mapped := reflect.PointerTo(s.call.mapping.message); reflect.TypeOf(into) != mapped {
		return s.call.refuse(denied(fmt.Errorf("the mapping takes a %s and the procedure a %T", mapped, into)))
	}
	message := s.first
	s.first = reflect.Value{}
	if !message.IsValid() {
		if message, err = s.next(); err != nil {
			return err
		}
	}
	reflect.ValueOf(into).Elem().Set(message.Elem())
	return nil
}

func (s *guardedStream) Send(message any) error {
	released, err := s.call.release(message)
	if err != nil {
		return err
	}
	return s.StreamingHandlerConn.Send(released)
}
