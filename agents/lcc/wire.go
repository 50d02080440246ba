package lcc

import (
	"errors"

	"connectrpc.com/connect"

	lccv1 "github.com/wardpolicy/ward/spec/proto/lcc/v1"
	"github.com/wardpolicy/ward/spec/proto/lcc/v1/lccv1connect"
)

// Procedure is the name of a [Host]'s Connect procedure, for pep.Mappings.
const Procedure = lccv1connect.ConversationServiceConverseProcedure

var boundedMessages = connect.WithOptions(connect.WithReadMaxBytes(maxMessageBytes), connect.WithSendMaxBytes(maxMessageBytes))

func (m message) encode() *lccv1.Message {
	return &lccv1.Message{FromRole: m.from, ToRole: m.to, Content: m.content.encode()}
}

func (t Term) encode() *lccv1.Term {
	switch t.kind {
	case atomTerm:
		return &lccv1.Term{Kind: &lccv1.Term_Atom{Atom: t.name}}
	case dataTerm:
		return &lccv1.Term{Kind: &lccv1.Term_Data{Data: t.data}}
	}
	compound := &lccv1.Compound{Name: t.name}
	for _, arg := range t.args {
		compound.Args = append(compound.Args, arg.encode())
	}
	return &lccv1.Term{Kind: &lccv1.Term_Compound{Compound: compound}}
}

// accept puts a message in the inbox. The connection says who its peer is.
func (m *machine) accept(wire *lccv1.Message, peer Term) error {
	if err := m.countMessage(); err != nil {
		return connect.NewError(connect.CodeResourceExhausted, err)
	}
	content := decodeTerm(wire.GetContent())
	if err := content.validate(); err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	if content.kind == dataTerm {
		return connect.NewError(connect.CodeInvalidArgument, errors.New("a message needs a name"))
	}
	m.inbox = append(m.inbox, message{wire.GetFromRole(), wire.GetToRole(), peer, content})
	return nil
}

// decodeTerm needs no depth limit, since protobuf has one. The caller validates the result.
func decodeTerm(wire *lccv1.Term) Term {
	switch kind := wire.GetKind().(type) {
	case *lccv1.Term_Atom:
		return Atom(kind.Atom)
	case *lccv1.Term_Data:
		return Term{kind: dataTerm, data: kind.Data}
	case *lccv1.Term_Compound:
		var args []Term
		for _, arg := range kind.Compound.GetArgs() {
			args = append(args, decodeTerm(arg))
			if len(args) > maxParts {
				break
			}
		}
		return Compound(kind.Compound.GetName(), args...)
	}
	return Term{}
}
