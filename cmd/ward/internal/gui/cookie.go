package gui

import (
	"net/http"
	"net/url"
)

// cookie is the only thing that a browser keeps. It has no expiry, so it goes when the browser closes.
type cookie struct {
	name   string
	secure bool
}

// cookieAt puts the port in the name, since a browser keeps one set of cookies for all of a host's ports.
func cookieAt(public *url.URL) cookie {
	c := cookie{name: "ward" + public.Port(), secure: public.Scheme == "https"}
	if c.secure {
		c.name = "__Host-" + c.name // No other host of the domain can then set it.
	}
	return c
}

// read returns "" unless there is exactly one: a second was planted by another page.
func (c cookie) read(r *http.Request) string {
	if sent := r.CookiesNamed(c.name); len(sent) == 1 {
		return sent[0].Value
	}
	return ""
}

// write removes the cookie if the value is "".
func (c cookie) write(w http.ResponseWriter, value string, sameSite http.SameSite) {
	written := &http.Cookie{Name: c.name, Value: value, Path: "/", HttpOnly: true, Secure: c.secure, SameSite: sameSite}
	if value == "" {
		written.MaxAge = -1
	}
	http.SetCookie(w, written)
}
