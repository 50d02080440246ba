package gui

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"strings"

	"github.com/wardpolicy/ward/pep"
)

// pendingPrefix marks the cookie of a browser that has gone to the OpenID provider.
const pendingPrefix = "pending-"

type signInView struct {
	// AtProvider is false at a site that uses passwords.
	AtProvider bool
	// After says how the last sign-in came to an end.
	After string
}

var endings = map[string]string{
	"end":      "Your sign-in has ended. Please sign in again.",
	"sign-out": "You have signed out.",
}

func (v *visit) signIn() error {
	// Someone who sees this page must not walk away from a browser that is still signed in.
	if live, _ := v.sessions.find(v.cookie.read(v.r), false); live != nil && !v.posted() {
		return v.goTo("/")
	}
	if v.r.Header.Get("Sec-Fetch-Site") == "cross-site" && v.asked("after") != "link" {
		return v.moveOn("/sign-in?after=link") // The browser has withheld its cookie, if it has one.
	}
	pending := pendingPrefix + rand.Text()
	providerPage, err := v.node.PDP.BeginSignIn(v.ctx, v.attempt(pending))
	if err != nil && !errors.Is(err, pep.ErrDenied) {
		return err
	}
	view := signInView{AtProvider: err == nil, After: endings[v.asked("after")]}
	if !v.posted() {
		return v.show("signin", "Sign in", view, nil)
	}
	if err := v.readForm(); err != nil {
		return err
	}
	// Whoever was signed in at this browser is not, even if this attempt fails.
	v.sessions.end(v.cookie.read(v.r))
	if view.AtProvider {
		// A strict cookie would not come back from the provider.
		v.cookie.write(v.w, pending, http.SameSiteLaxMode)
		// Without the prompt, the provider would let the next person at a shared computer in as the last.
		return v.moveOn(providerPage + "&prompt=login")
	}
	signedIn, err := v.node.PDP.SignIn(v.ctx, v.typed("user"), v.form.Get("password"))
	if err = v.admit(signedIn, err); err != nil {
		return v.show("signin", "Sign in", signInView{}, err)
	}
	return v.goTo("/")
}

// attempt ties a sign-in at the provider to the browser that holds the cookie.
func (v *visit) attempt(pending string) pep.BrowserSignIn {
	secret := hmac.New(sha256.New, []byte(v.key))
	secret.Write([]byte(pending))
	return pep.BrowserSignIn{Callback: v.URL() + "callback", Secret: hex.EncodeToString(secret.Sum(nil))}
}

func (v *visit) returnFromProvider() error {
	pending := v.cookie.read(v.r)
	if !strings.HasPrefix(pending, pendingPrefix) {
		return v.goTo("/")
	}
	if err := v.admit(v.node.PDP.FinishSignIn(v.ctx, v.attempt(pending), v.r.URL.Query())); err != nil {
		return v.show("signin", "Sign in", signInView{AtProvider: true}, err)
	}
	return v.moveOn("/")
}

// admit takes the outcome of a sign-in, and gives the browser a new cookie if it is good.
func (v *visit) admit(signedIn pep.Session, err error) error {
	if refusal, refused := errors.AsType[*pep.Refusal](err); refused && errors.Is(err, pep.ErrDenied) && refusal.Cause != nil {
		return &problem{http.StatusForbidden, "You are not signed in", sentence(refusal.Cause.Error())}
	}
	if err != nil {
		return err
	}
	cookie, err := v.sessions.start(signedIn)
	if err != nil {
		v.log.Warn("refused a sign-in", "why", err)
		return &problem{http.StatusServiceUnavailable, "You are not signed in", "Too many people are signed in. Please try again in a few minutes."}
	}
	v.cookie.write(v.w, cookie, http.SameSiteStrictMode)
	return nil
}

// moveOn sends the browser on from a page of ours. After a plain redirect, it would withhold a strict
// cookie on the way back from the provider, and the content policy would stop a form on the way there.
func (v *visit) moveOn(address string) error {
	v.w.Header().Set("Refresh", "0; url="+address)
	return v.show("onward", "Signing in", address, nil)
}

// signOut needs no form token, so that it works from any tab, however old. The guard keeps other sites from it.
func (v *visit) signOut() error {
	v.sessions.end(v.cookie.read(v.r))
	v.cookie.write(v.w, "", http.SameSiteStrictMode)
	return v.goTo("/sign-in?after=sign-out")
}

// away takes the place of a page that was left unattended. Another tab may have kept the session alive.
func (v *visit) away() error {
	if live, _ := v.sessions.find(v.cookie.read(v.r), false); live == nil {
		return v.goTo("/sign-in?after=end")
	}
	return v.show("away", "Page closed", nil, nil)
}

// stillHere is called by the script while someone is typing or scrolling.
func (v *visit) stillHere() error {
	v.w.Header().Set("Seconds-Left", seconds(v.timeLeft))
	v.w.WriteHeader(http.StatusNoContent)
	return nil
}
