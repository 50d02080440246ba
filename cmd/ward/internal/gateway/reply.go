package gateway

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf16"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// The headers that the proxy copies to the backend.
const (
	subjectHeader     = "Ward-Subject"
	decisionHeader    = "Ward-Decision"
	obligationsHeader = "Ward-Obligations"
)

// maxObligationBytes lets a reply's headers fit in the 4 KiB that nginx has for them by default.
const maxObligationBytes = 2 << 10

// outcome is what is known of a request. A field is "" until it is.
type outcome struct {
	route, decision string
	// These are encoded for their headers.
	subject, obligations string
}

func (o *outcome) allow(subject string, obligations []access.Obligation) error {
	encoded, err := encodeObligations(obligations)
	if err != nil {
		return err
	}
	o.subject, o.obligations = escapeSubject(subject), encoded
	return nil
}

// write sets every header, and none to "": where one is lacking, Caddy passes on its
// placeholder, or in some versions the client's own value.
func (o *outcome) write(w http.ResponseWriter, refusal error) {
	header := w.Header()
	header.Set(subjectHeader, cmp.Or(o.subject, "-"))
	header.Set(decisionHeader, cmp.Or(o.decision, "-"))
	header.Set(obligationsHeader, cmp.Or(o.obligations, "[]"))
	header.Set("Cache-Control", "no-store")
	switch status := statusOf(refusal); status {
	case http.StatusOK:
		w.WriteHeader(status)
	case http.StatusUnauthorized:
		challenge := `Bearer realm="ward"`
		if !errors.Is(refusal, errNoToken) {
			challenge += `, error="invalid_token"`
		}
		header.Set("WWW-Authenticate", challenge)
		http.Error(w, errUnauthenticated.Error(), status)
	case http.StatusServiceUnavailable:
		pep.WriteError(w, pep.ErrUnavailable)
	default:
		pep.WriteError(w, pep.ErrDenied)
	}
}

// statusOf has no 400 or 429, which nginx would turn into a 500.
func statusOf(refusal error) int {
	switch {
	case refusal == nil:
		return http.StatusOK
	case errors.Is(refusal, errUnauthenticated):
		return http.StatusUnauthorized
	case errors.Is(refusal, pep.ErrUnavailable):
		return http.StatusServiceUnavailable
	}
	return http.StatusForbidden
}

// escapeSubject percent-encodes an id so that a decoder of paths and one of forms read it alike.
func escapeSubject(id string) string {
	return strings.NewReplacer("%40", "@", "+", "%20").Replace(url.QueryEscape(id))
}

// encodeObligations returns a JSON list in printable ASCII. Parameters can hold a client's
// text, so the braces within strings are escaped too, lest a proxy take them for a placeholder.
func encodeObligations(obligations []access.Obligation) (string, error) {
	plain, err := json.Marshal(append([]access.Obligation{}, obligations...))
	if err != nil {
		return "", err
	}
	var encoded strings.Builder
	inString, afterBackslash := false, false
	for _, c := range string(plain) {
		if c > '~' || inString && (c == '{' || c == '}') {
			for _, unit := range utf16.AppendRune(nil, c) {
				fmt.Fprintf(&encoded, `\u%04x`, unit)
			}
		} else {
			encoded.WriteRune(c)
		}
		if c == '"' && !afterBackslash {
			inString = !inString
		}
		afterBackslash = c == '\\' && !afterBackslash
	}
	if encoded.Len() > maxObligationBytes {
		return "", fmt.Errorf("the obligations are over the limit of %d bytes in a header", maxObligationBytes)
	}
	return encoded.String(), nil
}
