package pep

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
)

// Reply is an HTTP reply that the middleware holds back for an obligation to
// transform. Its body is whole and not compressed.
//
// Header keeps only the handler's Content-Type and Content-Language, because
// others, such as an ETag or a file's name, describe the record as it was. It is
// marked "Cache-Control: no-store". An obligation's handler may add to it.
//
// A reply with a status of 400 or more is not transformed: the caller gets its
// status alone.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
	// Withheld has the handler's other headers. They are not sent, unless an
	// obligation's handler copies them to Header.
	Withheld http.Header
}

func serveTransformed(w http.ResponseWriter, r *http.Request, next http.Handler, pending pendingTransforms, limit int) *Refusal {
	held := &heldReply{controls: controlsOf(w), header: http.Header{}, limit: limit}
	next.ServeHTTP(held, askForWhole(r))
	if held.status >= http.StatusBadRequest {
		writeStatus(w, held.status)
		return nil
	}
	reply, err := held.reply()
	if err != nil {
		return pending[0].obligation.unmet(err)
	}
	transformed, refusal := pending.apply(r.Context(), reply)
	if refusal != nil {
		return refusal
	}

	reply = transformed.(*Reply)
	maps.Copy(w.Header(), reply.Header)
	w.Header().Set("Content-Length", strconv.Itoa(len(reply.Body)))
	w.WriteHeader(cmp.Or(reply.Status, http.StatusOK))
	_, _ = w.Write(reply.Body) // Only the caller's going away can fail it.
	return nil
}

// askForWhole removes the ways in which a caller could get part of the original,
// an encoding that a transform would not see through, or an answer about it.
func askForWhole(r *http.Request) *http.Request {
	r = r.Clone(r.Context())
	dropped := []string{"Accept-Encoding", "Range", "If-Range"}
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		r.Method = http.MethodGet
		dropped = append(dropped, "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since")
	}
	for _, name := range dropped {
		r.Header.Del(name)
	}
	return r
}

// heldReply has no Flush, Hijack or Unwrap, so nothing can get round it.
type heldReply struct {
	controls
	header http.Header
	status int
	body   []byte
	limit  int
	err    error
}

func (h *heldReply) Header() http.Header { return h.header }

func (h *heldReply) WriteHeader(status int) {
	if h.status == 0 && status >= http.StatusOK {
		h.status = status
	}
}

func (h *heldReply) Write(data []byte) (int, error) {
	h.WriteHeader(http.StatusOK)
	if len(h.body)+len(data) > h.limit {
		h.err = fmt.Errorf("the reply is over the limit of %d bytes", h.limit)
	}
	if h.err != nil {
		return 0, h.err
	}
	h.body = append(h.body, data...)
	return len(data), nil
}

func (h *heldReply) reply() (*Reply, error) {
	h.WriteHeader(http.StatusOK)
	switch encoding := strings.Join(h.header.Values("Content-Encoding"), ", "); {
	case h.err != nil:
		return nil, h.err
	case encoding != "" && encoding != "identity":
		return nil, fmt.Errorf("the reply has the encoding %q: compress outside the middleware", encoding)
	case h.status == http.StatusPartialContent:
		return nil, errors.New("the reply is partial")
	}
	header := http.Header{"Cache-Control": {"no-store"}}
	for _, name := range []string{"Content-Type", "Content-Language"} {
		if values, ok := h.header[name]; ok {
			header[name] = values
			delete(h.header, name)
		}
	}
	return &Reply{Status: h.status, Header: header, Body: h.body, Withheld: h.header}, nil
}
