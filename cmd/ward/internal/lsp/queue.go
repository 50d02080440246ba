package lsp

import (
	"context"
	"encoding/json"
	"slices"
	"sync"

	"github.com/sourcegraph/jsonrpc2"
)

// message is a request or a notification that waits its turn.
type message struct {
	*jsonrpc2.Request
	// ctx ends if the editor cancels the request.
	ctx    context.Context
	cancel context.CancelFunc
}

// queue passes messages from the goroutine that reads them to the one that does the work. Reading
// never waits, so a cancellation or a newer edit is seen while that work goes on.
type queue struct {
	// arrived has a value when there may be a message.
	arrived chan struct{}

	mu      sync.Mutex
	waiting []*message
	current *message
	// outdate ends the check that is under way.
	outdate context.CancelFunc
}

// outdating are the methods after which a check that is under way is of no use.
var outdating = []string{"textDocument/didChange", "textDocument/didOpen", "textDocument/didClose", "shutdown", "exit"}

// Handle is called by the connection, in the order of the messages.
func (q *queue) Handle(ctx context.Context, _ *jsonrpc2.Conn, request *jsonrpc2.Request) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if request.Method == "$/cancelRequest" && request.Notif {
		q.cancel(request.Params)
		return
	}
	if q.outdate != nil && slices.Contains(outdating, request.Method) {
		q.outdate()
	}
	m := &message{Request: request}
	m.ctx, m.cancel = context.WithCancel(ctx)
	q.waiting = append(q.waiting, m)
	select {
	case q.arrived <- struct{}{}:
	default:
	}
}

func (q *queue) cancel(params *json.RawMessage) {
	var cancelled struct{ ID jsonrpc2.ID }
	if params == nil || json.Unmarshal(*params, &cancelled) != nil {
		return
	}
	for _, m := range append(slices.Clip(q.waiting), q.current) {
		if m != nil && !m.Notif && m.ID == cancelled.ID {
			m.cancel()
		}
	}
}

// take returns the next message. If there is none, it returns a context that the next edit will end.
func (q *queue) take(ctx context.Context) (_ *message, untilEdit context.Context) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.outdate != nil {
		q.outdate()
	}
	if len(q.waiting) == 0 {
		q.current = nil
		untilEdit, q.outdate = context.WithCancel(ctx)
		return nil, untilEdit
	}
	q.current, q.waiting[0] = q.waiting[0], nil
	q.waiting = q.waiting[1:]
	return q.current, nil
}
