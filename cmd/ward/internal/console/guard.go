package console

import (
	"crypto/subtle"
	"net/http"

	"github.com/wardpolicy/ward/cmd/ward/internal/webpage"
)

// contentPolicy allows the console's own files, and no way to turn text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// guard refuses calls from any page but the console's own.
func guard(address string, next http.Handler) http.Handler {
	return webpage.Guard{
		Origins: webpage.LoopbackOrigins("http", address), ContentPolicy: contentPolicy, ReferrerPolicy: "no-referrer",
		WrongHost: func(w http.ResponseWriter) {
			refuse(w, http.StatusForbidden, "the console answers only at the address that it printed")
		},
		OtherPage: func(w http.ResponseWriter) { refuse(w, http.StatusForbidden, "the console answers only its own page") },
	}.Around(next)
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
