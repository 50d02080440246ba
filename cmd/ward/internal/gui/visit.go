package gui

import (
	"context"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/wardpolicy/ward/pep"
)

const maxFormBytes = 64 << 10

// visit is one request from a browser. A handler returns an error only if it has shown nothing.
type visit struct {
	*server
	w http.ResponseWriter
	r *http.Request
	// ctx acts for the person, if one is signed in.
	ctx      context.Context
	session  *session
	timeLeft time.Duration
	// form is what was posted.
	form url.Values
}

func (s *server) forAnyone(handle func(*visit) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), workTimeout)
		defer cancel()
		v := &visit{server: s, w: w, r: r, ctx: ctx}
		if err := handle(v); err != nil {
			v.show("problem", "Sorry", nil, err)
		}
	})
}

// signedIn asks the PDP about the person at each request, so that a change of password or of the directory holds at once.
func (s *server) signedIn(handle func(*visit) error) http.Handler {
	return s.forAnyone(func(v *visit) (err error) {
		// The page of a build reloads itself, which is no sign that anyone is there.
		v.session, v.timeLeft = s.sessions.find(s.cookie.read(v.r), v.r.URL.Path != progressPath)
		if v.session == nil {
			return v.askToSignIn()
		}
		v.ctx, err = s.node.PDP.ActFor(v.ctx, v.session.Token)
		if errors.Is(err, pep.ErrDenied) {
			s.sessions.end(s.cookie.read(v.r))
			return v.askToSignIn()
		}
		if err != nil {
			return err
		}
		return handle(v)
	})
}

func (v *visit) askToSignIn() error {
	if v.cookie.read(v.r) != "" || v.posted() {
		return v.goTo("/sign-in?after=end")
	}
	return v.goTo("/sign-in")
}

func (v *visit) posted() bool { return v.r.Method == http.MethodPost }

// readForm fills v.form, which is empty until a handler has called it or [visit.readUpload].
func (v *visit) readForm() error {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, maxFormBytes)
	err := v.r.ParseForm()
	if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
		return &problem{http.StatusRequestEntityTooLarge, "That is too long", "Nothing was done. Please shorten what you wrote."}
	}
	if err != nil {
		return errGarbled
	}
	return v.acceptForm(v.r.PostForm)
}

func (v *visit) acceptForm(form url.Values) error {
	if v.session != nil && subtle.ConstantTimeCompare([]byte(form.Get("token")), []byte(v.session.formToken)) != 1 {
		return &problem{http.StatusForbidden, "That page was out of date", "It was opened under an earlier sign-in, so nothing was done. Please try again."}
	}
	for name, values := range form {
		if !utf8.ValidString(name) || slices.ContainsFunc(values, func(value string) bool { return !utf8.ValidString(value) }) {
			return errGarbled
		}
	}
	v.form = form
	return nil
}

// typed returns a field of the form, without the spaces around it.
func (v *visit) typed(name string) string { return strings.TrimSpace(v.form.Get(name)) }

// asked returns a part of the address. Addresses reach a browser's history, so of a patient they hold only the case's id.
func (v *visit) asked(name string) string {
	return strings.TrimSpace(strings.ToValidUTF8(v.r.URL.Query().Get(name), "\uFFFD"))
}

// address returns a path with a query of names and values, less those whose value is "".
func address(path string, pairs ...string) string {
	query := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			query.Set(pair[0], pair[1])
		}
	}
	return (&url.URL{Path: path, RawQuery: query.Encode()}).String()
}

func (v *visit) goTo(address string) error {
	http.Redirect(v.w, v.r, address, http.StatusSeeOther)
	return nil
}

func (v *visit) notFound() error {
	return &problem{http.StatusNotFound, "There is no such page", "Please check the address."}
}
