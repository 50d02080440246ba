package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pdp/internal/authzen"
	"github.com/wardpolicy/ward/pdp/internal/site"
)

const (
	authzenPrefix       = "/access/v1/"
	authzenMetadataPath = "/.well-known/authzen-configuration"
	requestIDHeader     = "X-Request-ID"
)

// authzenCall is an endpoint of OpenID AuthZEN 1.0.
type authzenCall struct {
	path string
	// parameter is its name in the metadata.
	parameter string
	limit     sizeLimit
	read      func(body []byte) (authzen.Question, error)
}

var authzenCalls = []authzenCall{
	{authzenPrefix + "evaluation", "access_evaluation_endpoint", requestLimit, authzen.ReadEvaluation},
	{authzenPrefix + "evaluations", "access_evaluations_endpoint", batchLimit, authzen.ReadEvaluations},
	{authzenPrefix + "search/subject", "search_subject_endpoint", requestLimit, authzen.ReadSubjectSearch},
	{authzenPrefix + "search/action", "search_action_endpoint", requestLimit, authzen.ReadActionSearch},
}

func (s *Server) authzenRoutes(mux *http.ServeMux) {
	handle := func(pattern string, handler http.HandlerFunc) { mux.Handle(pattern, echoRequestID(handler)) }
	for _, call := range authzenCalls {
		handle(call.path, func(w http.ResponseWriter, r *http.Request) { s.answerAuthZEN(w, r, call) })
	}
	handle(authzenMetadataPath, s.describeAuthZEN)
	handle(authzenPrefix+"search/resource", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "resource search is not offered: the services hold the resources, and the PDP has no list of them; ask /ward.v1.DecisionService/Filter for a query's condition", http.StatusNotFound)
	})
	handle(authzenPrefix, func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "there is no such call; "+authzenMetadataPath+" lists them", http.StatusNotFound)
	})
}

// echoRequestID must lie outside whatever can refuse a request, since AuthZEN
// wants the id back on errors too. Package http has refused any control character.
func echoRequestID(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if id := r.Header.Get(requestIDHeader); id != "" {
			w.Header().Set(requestIDHeader, id)
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) answerAuthZEN(w http.ResponseWriter, r *http.Request, call authzenCall) {
	if r.Method != http.MethodPost {
		refuseMethod(w, http.MethodPost)
		return
	}
	defer func() {
		if value := recover(); value != nil {
			s.failAuthZEN(w, panicked(call.path, value))
		}
	}()
	var question authzen.Question
	body, err := readJSONBody(r, call.limit)
	if err == nil {
		question, err = call.read(body)
	}
	if err != nil {
		refuseAuthZEN(w, err)
		return
	}

	origin := s.origin(r.Context(), "authzen")
	origin.RequestID, origin.ReadByAPI = r.Header.Get(requestIDHeader), authzen.OwnAttributes
	var reply any
	err = s.config.Site.Answer(r.Context(), origin, func(round *site.Round) (err error) {
		reply, err = question.Answer(round)
		return err
	})
	if err != nil {
		s.failAuthZEN(w, err)
		return
	}
	s.replyAuthZEN(w, "no-store", reply)
}

// readJSONBody holds a body to the limit after decompression. Admission has done so
// for the body as it was sent.
func readJSONBody(r *http.Request, limit sizeLimit) ([]byte, error) {
	kind, parameters, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if charset := parameters["charset"]; err != nil || kind != "application/json" || charset != "" && !strings.EqualFold(charset, "utf-8") {
		return nil, fmt.Errorf("the Content-Type must be application/json, in UTF-8, not %s", text.Quote(r.Header.Get("Content-Type")))
	}
	if r.ContentLength > limit.bytes && r.Header.Get("Expect") != "" {
		return nil, limit.refusal
	}
	var body []byte
	switch encoding := r.Header.Get("Content-Encoding"); strings.ToLower(encoding) {
	case "", "identity":
		body, err = io.ReadAll(r.Body)
	case "gzip":
		inflated := &boundedGzip{limit: limit}
		if err = inflated.Reset(r.Body); err == nil {
			body, err = io.ReadAll(inflated)
		}
	default:
		return nil, fmt.Errorf("the Content-Encoding must be gzip or none, not %s", text.Quote(encoding))
	}
	if errors.Is(err, limit.refusal) {
		return nil, limit.refusal
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the body: %w", err)
	}
	return body, nil
}

// describeAuthZEN uses the client's name for the server, since a client must
// discard metadata that gives any other.
func (s *Server) describeAuthZEN(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		refuseMethod(w, "GET, HEAD")
		return
	}
	base := "https://" + r.Host
	if s.config.Plaintext {
		base = "http://" + r.Host
	}
	if parsed, err := url.Parse(base); err != nil || parsed.Hostname() == "" || parsed.Host != r.Host {
		refuseAuthZEN(w, fmt.Errorf("the Host header must be HOST or HOST:PORT, not %s", text.Quote(r.Host)))
		return
	}
	metadata := map[string]string{"policy_decision_point": base}
	for _, call := range authzenCalls {
		metadata[call.parameter] = base + call.path
	}
	s.replyAuthZEN(w, "private, max-age=3600", metadata)
}

func (s *Server) replyAuthZEN(w http.ResponseWriter, caching string, reply any) {
	var body bytes.Buffer
	if err := text.WriteJSONLine(&body, reply); err != nil {
		s.failAuthZEN(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", caching)
	_, _ = body.WriteTo(w) // Only the caller's going away can fail it.
}

func refuseMethod(w http.ResponseWriter, allowed string) {
	w.Header().Set("Allow", allowed)
	http.Error(w, "this call takes only "+allowed, http.StatusMethodNotAllowed)
}

// refuseAuthZEN answers a fault of the caller's.
func refuseAuthZEN(w http.ResponseWriter, err error) {
	status := http.StatusBadRequest
	if errors.Is(err, wire.ErrRequestSize) || errors.Is(err, wire.ErrBatchSize) {
		status = http.StatusRequestEntityTooLarge
	}
	http.Error(w, err.Error(), status)
}

// failAuthZEN answers a fault of the server's.
func (s *Server) failAuthZEN(w http.ResponseWriter, err error) {
	status, message := http.StatusServiceUnavailable, "the request ended before it was answered"
	if failure, ok := errors.AsType[*connect.Error](s.failure(err)); ok {
		message = failure.Message()
		if failure.Code() != connect.CodeUnavailable {
			status = http.StatusInternalServerError
		}
	}
	http.Error(w, message, status)
}
