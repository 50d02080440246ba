package lcc

import (
	"context"
	"errors"
	"io/fs"
	"net/http"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/spec/proto/lcc/v1/lccv1connect"
)

const Procedure = lccv1connect.ConversationServiceConverseProcedure
const anonymous = "_"

func isVariable(string) bool { return false }
func inName(rune) bool       { return false }

type Protocol struct{}
type Problem struct {
	File            string
	Line            int
	Message, Source string
}
type Constraint func(ctx context.Context, args []Term) (result Term, ok bool, err error)
type Access struct {
	Resource, Context Term
	PolicySet         string
}
type Way func(ctx context.Context, asked Access) (Serve, error)
type Serve func(ctx context.Context) (Term, error)
type Host struct {
	Protocol    *Protocol
	ID          string
	Roles       []string
	Ways        map[string]Way
	Constraints map[string]Constraint
	Results     map[string]string
}
type Player struct {
	Protocol    *Protocol
	ID          string
	Constraints map[string]Constraint
	Enter       func(ctx context.Context, role Term) error
	Dial        func(ctx context.Context, id Term) (client connect.HTTPClient, url string, err error)
}

func Load(fs.FS) (*Protocol, error)  { return nil, errors.ErrUnsupported }
func (p *Protocol) Check() []Problem { return []Problem{{Message: errors.ErrUnsupported.Error()}} }
func (h Host) Handler(...connect.HandlerOption) (string, http.Handler, error) {
	return "", nil, errors.ErrUnsupported
}
func (p Player) Play(context.Context, Term, ...connect.ClientOption) error {
	return errors.ErrUnsupported
}
