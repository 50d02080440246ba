// Package lsp is "ward lsp": a language server on Ward's own compiler.
//
// One goroutine does all the work, in the order of the messages, and checks the policy whenever
// none is waiting. Package draft keeps the folders, and package names says what each name means.
package lsp

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"runtime/debug"
	"slices"
	"time"

	"github.com/sourcegraph/jsonrpc2"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Options are those of a server.
type Options struct {
	// Dirs are policy folders, as absolute paths. A file outside them has its folder found for it.
	Dirs []string
	// Version is Ward's.
	Version string
	// Log takes what cannot be said to the editor.
	Log io.Writer
}

// ErrNoShutdown means that the editor left without asking the server to shut down.
var ErrNoShutdown = errors.New("the editor left without a shutdown request")

type server struct {
	Options
	conn    *jsonrpc2.Conn
	stream  *stream
	log     *log.Logger
	queue   queue
	methods map[string]method

	// client is nil before the initialize request.
	client     *initializeParams
	encoding   encoding
	isShutDown bool

	workspaces []string
	// documents holds the open ones, by their paths. One that has none is under its URI.
	documents map[string]*document
	folders   []*folder
	// published holds what the editor is showing, by URI.
	published map[string]publishDiagnosticsParams
}

// method returns a result that can be written as JSON.
type method func(ctx context.Context, params json.RawMessage) (any, error)

// Serve answers an editor until it says exit, its input ends, or ctx does.
func Serve(ctx context.Context, in io.Reader, out io.Writer, options Options) error {
	return newServer(options).serve(ctx, in, out)
}

func newServer(options Options) *server {
	s := &server{
		Options: options, log: log.New(options.Log, "ward lsp: ", 0), queue: queue{arrived: make(chan struct{}, 1)},
		encoding: utf16Units, documents: map[string]*document{}, published: map[string]publishDiagnosticsParams{},
	}
	s.methods = map[string]method{
		"initialize":                          request(s.initialize),
		"shutdown":                            notification(func(struct{}) { s.isShutDown = true }),
		"textDocument/didOpen":                notification(s.didOpen),
		"textDocument/didChange":              notification(s.didChange),
		"textDocument/didClose":               notification(s.didClose),
		"textDocument/didSave":                notification(func(struct{}) { s.refresh() }),
		"workspace/didChangeWatchedFiles":     notification(func(struct{}) { s.refresh() }),
		"workspace/didChangeWorkspaceFolders": notification(s.didChangeWorkspaces),
		"textDocument/completion":             request(s.complete),
		"textDocument/hover":                  request(s.hover),
		"textDocument/definition":             request(s.definition),
		"textDocument/references":             request(s.references),
		"textDocument/prepareRename":          request(s.prepareRename),
		"textDocument/rename":                 request(s.rename),
		"textDocument/documentSymbol":         request(s.documentSymbols),
		"workspace/symbol":                    request(s.workspaceSymbols),
		"textDocument/formatting":             request(s.format),
		"textDocument/codeAction":             request(s.quickFixes),
		"textDocument/codeLens":               request(s.lenses),
		"workspace/executeCommand":            request(s.execute),
	}
	return s
}

func request[Params, Result any](answer func(context.Context, Params) (Result, error)) method {
	return func(ctx context.Context, raw json.RawMessage) (any, error) {
		var params Params
		if err := json.Unmarshal(raw, &params); err != nil {
			return nil, &jsonrpc2.Error{Code: jsonrpc2.CodeInvalidParams, Message: err.Error()}
		}
		return answer(ctx, params)
	}
}

func notification[Params any](act func(Params)) method {
	return request(func(_ context.Context, params Params) (any, error) {
		act(params)
		return nil, nil
	})
}

func (s *server) serve(ctx context.Context, in io.Reader, out io.Writer) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	// What came before the end of the input is still answered.
	ended := func() {
		s.queue.Handle(ctx, nil, &jsonrpc2.Request{Method: "exit", Notif: true})
		<-ctx.Done()
	}
	s.stream = &stream{in: bufio.NewReader(in), out: out, ended: ended}
	s.conn = jsonrpc2.NewConn(ctx, s.stream, &s.queue, jsonrpc2.SetLogger(s.log))
	poll := time.NewTimer(pollInterval)
	defer poll.Stop()
	for ctx.Err() == nil {
		m, untilEdit := s.queue.take(ctx)
		switch {
		case m == nil:
			s.idle(ctx, untilEdit, poll)
		case m.Method != "exit":
			s.handle(m)
		case s.isShutDown:
			return nil
		default:
			return ErrNoShutdown
		}
	}
	return nil
}

// Many editors do not report changes on disk, and none reports them all. So the server looks by itself.
const pollInterval = time.Second

// idle brings the diagnostics up to date, and waits for a message or for the time to look at the disk.
func (s *server) idle(ctx, untilEdit context.Context, poll *time.Timer) {
	if !s.isShutDown {
		s.guard("checking the policy", func() { s.publish(untilEdit) })
	}
	select {
	case <-s.queue.arrived:
	case <-ctx.Done():
	case <-poll.C:
		began := time.Now()
		s.guard("reading the policy folder", s.refresh)
		// In a very large folder, this keeps looking to a fiftieth of the time.
		poll.Reset(max(pollInterval, min(50*time.Since(began), 30*pollInterval)))
	}
}

// guard keeps a fault of Ward's own from ending the session.
func (s *server) guard(what string, work func()) (ok bool) {
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Printf("a fault in Ward, while %s: %v\n%s", what, cause, debug.Stack())
		}
	}()
	work()
	return true
}

func (s *server) handle(m *message) {
	defer m.cancel()
	var result any
	var err error
	if !s.guard("answering "+text.Quote(m.Method), func() { result, err = s.dispatch(m) }) {
		err = &jsonrpc2.Error{Code: jsonrpc2.CodeInternalError, Message: "a fault in Ward; the server's log has the details"}
	}
	failure, hasCode := errors.AsType[*jsonrpc2.Error](err)
	switch {
	case errors.Is(err, context.Canceled):
		failure = &jsonrpc2.Error{Code: codeRequestCancelled, Message: "the request was cancelled"}
	case err != nil && !hasCode:
		failure = &jsonrpc2.Error{Code: codeRequestFailed, Message: err.Error()}
	}
	switch {
	case !m.Notif:
		s.stream.reply(&m.ID, result, failure)
	case failure != nil && failure.Code == jsonrpc2.CodeInvalidParams:
		s.log.Printf("%s: %s", m.Method, text.Safe(failure.Message))
	}
}

func (s *server) dispatch(m *message) (any, error) {
	answer := s.methods[m.Method]
	switch {
	case s.client == nil && m.Method != "initialize":
		return nil, &jsonrpc2.Error{Code: codeServerNotInitialized, Message: "the first request must be initialize"}
	case s.client != nil && m.Method == "initialize":
		return nil, &jsonrpc2.Error{Code: jsonrpc2.CodeInvalidRequest, Message: "the server is initialized already"}
	case s.isShutDown:
		return nil, &jsonrpc2.Error{Code: jsonrpc2.CodeInvalidRequest, Message: "the server has shut down"}
	case answer == nil:
		return nil, &jsonrpc2.Error{Code: jsonrpc2.CodeMethodNotFound, Message: fmt.Sprintf("there is no method %s", text.Quote(m.Method))}
	case m.ctx.Err() != nil:
		return nil, m.ctx.Err()
	case m.Params == nil:
		return answer(m.ctx, json.RawMessage("null"))
	}
	return answer(m.ctx, *m.Params)
}

func (s *server) notify(method string, params any) {
	_ = s.conn.Notify(context.Background(), method, params) // If the editor has gone, the input ends too.
}

func (s *server) initialize(_ context.Context, params initializeParams) (any, error) {
	s.client = &params
	offered := params.Capabilities.General.PositionEncodings
	if i := slices.IndexFunc(offered, encoding.isKnown); i >= 0 {
		s.encoding = offered[i]
	}
	s.addWorkspaces(append(params.WorkspaceFolders, workspaceFolder{params.RootURI}))

	type object = map[string]any
	const incremental = 2
	var rename any = true
	if params.Capabilities.TextDocument.Rename.PrepareSupport {
		rename = object{"prepareProvider": true}
	}
	return object{
		"serverInfo": object{"name": "ward", "version": s.Version},
		"capabilities": object{
			"positionEncoding":           s.encoding,
			"textDocumentSync":           object{"openClose": true, "change": incremental, "save": object{}},
			"completionProvider":         object{"triggerCharacters": []string{".", `"`}},
			"hoverProvider":              true,
			"definitionProvider":         true,
			"referencesProvider":         true,
			"renameProvider":             rename,
			"documentSymbolProvider":     true,
			"workspaceSymbolProvider":    true,
			"documentFormattingProvider": true,
			"codeActionProvider":         true,
			"codeLensProvider":           object{},
			"executeCommandProvider":     object{"commands": []string{runTestCommand}},
			"workspace":                  object{"workspaceFolders": object{"supported": true, "changeNotifications": true}},
		},
	}, nil
}
