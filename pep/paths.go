package pep

import (
	"errors"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
)

// A ServeMux takes "a%2Fb" for one name, and "%2e" for a name too. A file server or a proxy behind
// the middleware may not. So the middleware tries each way in which a handler could read a path,
// and refuses the request if one of them leads to something that it would guard otherwise.

// mostDecodings bounds how often a path is taken to have been escaped.
const mostDecodings = 4

var (
	errAmbiguousPath = errors.New("a handler could read the path as that of another resource")

	escapePattern   = regexp.MustCompile(`%[0-9a-fA-F]{2}`)
	wildcardPattern = regexp.MustCompile(`\{([^.$}]+)(?:\.\.\.)?\}`)
)

// isAmbiguous is for a request that the router has matched to a route.
func (rt router) isAmbiguous(r *http.Request, matched *route) bool {
	paths, ok := readings(r.URL)
	if !ok {
		return true
	}
	for _, reading := range paths {
		reread := &http.Request{Method: r.Method, Host: r.Host, URL: &url.URL{Path: reading}}
		if !matched.covers(r, rt.match(reread), reread) {
			return true
		}
	}
	return false
}

// covers reports whether guarding r by this route is enough, should a handler take it for
// reread. That matches the other route, which is nil if there is none.
func (route *route) covers(r *http.Request, other *route, reread *http.Request) bool {
	switch {
	case other == nil:
		// The decision is about the whole name, slash and all. A public route makes none.
		return route.mapping.kind != public
	case other != route:
		return other.mapping.kind == public
	case route.mapping.kind != askHTTP:
		return true
	}
	for _, wildcard := range wildcardPattern.FindAllStringSubmatch(route.pattern, -1) {
		if r.PathValue(wildcard[1]) != reread.PathValue(wildcard[1]) {
			return false
		}
	}
	return r.URL.Path == reread.URL.Path
}

// readings returns the clean paths that a handler could take a URL's for: decoded once or more,
// and with a backslash as a slash or not. A plain path has none. It fails if one has a dot segment.
func readings(u *url.URL) (paths []string, ok bool) {
	if u.RawPath == "" && !strings.ContainsAny(u.Path, `%\`) && !strings.Contains(u.Path, "//") {
		return nil, !hasDotSegment(u.Path)
	}
	// The mux sets aside a raw path that is not well escaped, but other routers go by it.
	if u.RawPath != u.EscapedPath() && strings.Contains(strings.ToUpper(u.RawPath), "%2F") {
		return nil, false
	}
	endsInSlash := strings.HasSuffix(u.EscapedPath(), "/")
	decoded := u.Path
	for range mostDecodings {
		for _, spelling := range []string{decoded, strings.ReplaceAll(decoded, `\`, "/")} {
			if hasDotSegment(spelling) {
				return nil, false
			}
			clean := path.Clean(spelling)
			if strings.HasSuffix(spelling, "/") {
				paths = append(paths, strings.TrimSuffix(clean, "/")+"/")
			}
			if !endsInSlash {
				paths = append(paths, clean)
			}
		}
		again := decodeLeniently(decoded)
		if again == decoded {
			slices.Sort(paths)
			return slices.Compact(paths), true
		}
		decoded = again
	}
	return nil, false
}

// decodeLeniently leaves alone a percent sign that starts no escape.
func decodeLeniently(path string) string {
	return escapePattern.ReplaceAllStringFunc(path, func(escape string) string {
		decoded, _ := url.PathUnescape(escape) // The pattern has checked it.
		return decoded
	})
}

// hasDotSegment also finds "..;x", which servlet containers read as "..".
func hasDotSegment(path string) bool {
	for segment := range strings.SplitSeq(path, "/") {
		name, _, _ := strings.Cut(segment, ";")
		if name == "." || name == ".." {
			return true
		}
	}
	return false
}
