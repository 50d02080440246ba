// Package webpage is what the console and the clinician's page share: the checks that keep
// other sites' pages from calling them, and the headers that confine a browser.
package webpage

import (
	"net"
	"net/http"
	"path"
	"strings"
)

// Guard refuses calls from any page but the server's own: from another origin, or under
// another host name that has been pointed at the server's address.
type Guard struct {
	// Origins are those at which browsers reach the server, as SCHEME://HOST[:PORT].
	Origins []string
	// ContentPolicy and ReferrerPolicy go out with every reply. A page that posts forms
	// cannot have "no-referrer", under which a browser sends its Origin as "null".
	ContentPolicy, ReferrerPolicy string
	// WrongHost and OtherPage write the two refusals.
	WrongHost, OtherPage func(http.ResponseWriter)
}

// LoopbackOrigins returns those of a server on a loopback HOST:PORT: its address, and then localhost.
func LoopbackOrigins(scheme, address string) []string {
	_, port, _ := net.SplitHostPort(address)
	return []string{scheme + "://" + address, scheme + "://localhost:" + port}
}

var defaultPorts = map[string]string{"http": ":80", "https": ":443"}

// Around returns next behind the guard. A link from elsewhere may still open a page.
func (g Guard) Around(next http.Handler) http.Handler {
	originOf := map[string]string{}
	for _, origin := range g.Origins {
		scheme, host, _ := strings.Cut(origin, "://")
		short := strings.TrimSuffix(host, defaultPorts[scheme])
		originOf[host], originOf[short] = scheme+"://"+short, scheme+"://"+short
	}
	headers := map[string]string{
		"Content-Security-Policy":      g.ContentPolicy,
		"Referrer-Policy":              g.ReferrerPolicy,
		"Cache-Control":                "no-store",
		"X-Content-Type-Options":       "nosniff",
		"X-Frame-Options":              "DENY",
		"Cross-Origin-Opener-Policy":   "same-origin",
		"Cross-Origin-Resource-Policy": "same-origin",
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range headers {
			w.Header().Set(name, value)
		}
		switch own := originOf[r.Host]; {
		case own == "":
			g.WrongHost(w)
		case fromOtherPage(r, own):
			g.OtherPage(w)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func fromOtherPage(r *http.Request, own string) bool {
	origins := r.Header.Values("Origin")
	if len(origins) > 1 || len(origins) == 1 && origins[0] != own {
		return true
	}
	from := r.Header.Get("Sec-Fetch-Site")
	followsLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	return from != "" && from != "same-origin" && from != "none" && !followsLink
}

var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// MediaType returns that of a page's file. It does not ask the system, which on Windows may call a script plain text.
func MediaType(name string) string { return mediaTypes[path.Ext(name)] }
