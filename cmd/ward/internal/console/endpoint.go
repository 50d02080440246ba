package console

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"time"
)

// patience is how long a client may take to send a body, or to accept a line.
const patience = 30 * time.Second

// line is one line of a reply. The last has a result or an error.
type line struct {
	Progress *progress `json:"progress,omitempty"`
	Result   any       `json:"result,omitempty"`
	Error    string    `json:"error,omitempty"`
}

type progress struct {
	Done int `json:"done"`
	Of   int `json:"of"`
}

func endpoint[In, Out any](l *lane, limit int64, answer func(context.Context, In) (Out, error)) http.Handler {
	return streaming(l, limit, func(ctx context.Context, in In, _ func(progress)) (Out, error) { return answer(ctx, in) })
}

// streaming answers in JSON Lines. A call that is well formed gets status 200, whatever
// comes of it. The page drops a call that another supersedes, which ends its context.
func streaming[In, Out any](l *lane, limit int64, answer func(context.Context, In, func(progress)) (Out, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != "application/json" {
			refuse(w, http.StatusUnsupportedMediaType, "the body must be application/json")
			return
		}
		leave, err := l.enter(r.Context())
		if err != nil {
			refuse(w, http.StatusServiceUnavailable, err.Error())
			return
		}
		defer leave()
		var in In
		err = readBody(w, r, limit, &in)
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			refuse(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than the limit of %d KiB", limit>>10))
			return
		}
		if err != nil {
			refuse(w, http.StatusBadRequest, "cannot read the body: "+err.Error())
			return
		}
		w.Header().Set("Content-Type", "application/jsonl")
		if out, err := answer(r.Context(), in, func(p progress) { send(w, line{Progress: &p}) }); err != nil {
			send(w, line{Error: err.Error()})
		} else {
			send(w, line{Result: out})
		}
	})
}

// readBody reads to the end, since only then does the server notice a client that has left.
func readBody(w http.ResponseWriter, r *http.Request, limit int64, into any) error {
	if r.ContentLength > limit {
		return &http.MaxBytesError{Limit: limit}
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(patience)) // If it fails, so does the read.
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if err != nil {
		return err
	}
	_ = control.SetReadDeadline(time.Time{})
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return err
	}
	if _, err := decoder.Token(); err != io.EOF {
		return errors.New("something follows its object")
	}
	return nil
}

// send writes one line of a reply. It ignores a failure, which means that the client has left.
func send(w http.ResponseWriter, l line) {
	encoded, err := json.Marshal(l)
	if err != nil {
		encoded, _ = json.Marshal(line{Error: err.Error()})
	}
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(patience))
	_, _ = w.Write(append(encoded, '\n'))
	_ = control.Flush()
}

func refuse(w http.ResponseWriter, status int, why string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	send(w, line{Error: why})
}
