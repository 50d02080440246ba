package console

import (
	"crypto/subtle"
	"net"
	"net/http"
	"strings"
)

// contentPolicy allows the console's own files, and no way to turn text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

var headers = map[string]string{
	"Content-Security-Policy":      contentPolicy,
	"Cache-Control":                "no-store",
	"Referrer-Policy":              "no-referrer",
	"X-Content-Type-Options":       "nosniff",
	"X-Frame-Options":              "DENY",
	"Cross-Origin-Opener-Policy":   "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
}

// guard refuses calls from any page but the console's own: from another origin, or under
// another host name that has been pointed at this address.
func guard(address string, next http.Handler) http.Handler {
	_, port, _ := net.SplitHostPort(address)
	hosts := map[string]bool{}
	for _, host := range []string{address, "localhost:" + port} {
		hosts[host], hosts[strings.TrimSuffix(host, ":80")] = true, true
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range headers {
			w.Header().Set(name, value)
		}
		origins, from := r.Header.Values("Origin"), r.Header.Get("Sec-Fetch-Site")
		followsLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
		switch {
		case !hosts[r.Host]:
			refuse(w, http.StatusForbidden, "the console answers only at the address that it printed")
		case len(origins) > 1, len(origins) == 1 && origins[0] != "http://"+r.Host, from != "" && from != "same-origin" && from != "none" && !followsLink:
			refuse(w, http.StatusForbidden, "the console answers only its own page")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// needsToken takes no cookie, since a browser would send that to every port of this host.
func needsToken(token string, next http.Handler) http.Handler {
	want := []byte("Bearer " + token)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), want) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			refuse(w, http.StatusUnauthorized, `the token is missing, or is from another run; open the whole address that "ward console" printed`)
			return
		}
		next.ServeHTTP(w, r)
	})
}
