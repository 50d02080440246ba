package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
)

// Proxies are those that a gateway can stand behind.
var Proxies = []string{"nginx", "caddy", "traefik", envoy}

const (
	envoy = "envoy"
	// checkPath is where a proxy asks. Envoy puts the client's target after it.
	checkPath = "/check"

	methodHeader = "X-Forwarded-Method"
	targetHeader = "X-Forwarded-Uri"
)

// original is the request that the client sent to the proxy.
type original struct {
	method string
	// target is the path and the query, as the backend will get them.
	target string
	path   path
	query  query
	header http.Header
}

// readOriginal refuses a request that the backend could take for another.
func readOriginal(proxy string, r *http.Request) (*original, error) {
	read := readForwarded
	if proxy == envoy {
		read = readMirrored
	}
	method, target, err := read(r)
	if err != nil {
		return nil, err
	}
	asked := &original{method: method, target: target, header: r.Header}
	if strings.ContainsFunc(target, func(c rune) bool { return c <= ' ' || c == '#' }) {
		return nil, errors.New("the target has a fragment, a space or a control character")
	}
	rawPath, rawQuery, _ := strings.Cut(target, "?")
	if asked.path, err = parsePath(rawPath); err != nil {
		return nil, fmt.Errorf("the path %w", err)
	}
	if asked.query, err = parseQuery(rawQuery); err != nil {
		return nil, err
	}
	return asked, asked.refuseOverrides()
}

// readForwarded is for nginx, Caddy and Traefik, which put the method and the target in headers.
// Caddy adds the client's query to its own request, which is therefore not looked at.
func readForwarded(r *http.Request) (method, target string, _ error) {
	methods, targets := r.Header.Values(methodHeader), r.Header.Values(targetHeader)
	if at, _, _ := strings.Cut(r.RequestURI, "?"); at != checkPath || len(methods) == 0 || len(targets) == 0 {
		return "", "", unavailable("the proxy must ask at " + checkPath + ", with the headers " + methodHeader + " and " + targetHeader + "; is --proxy right?")
	}
	if len(methods) > 1 || len(targets) > 1 {
		return "", "", errors.New("the method or the target is given twice")
	}
	return methods[0], targets[0], nil
}

// readMirrored is for Envoy, whose request has the client's own method, and its target after a prefix.
func readMirrored(r *http.Request) (method, target string, _ error) {
	target, found := strings.CutPrefix(r.RequestURI, checkPath+"/")
	if !found {
		return "", "", unavailable("Envoy must ask with the path_prefix " + checkPath + "; is --proxy right?")
	}
	// Envoy gives every request this header, but by default shows an authoriser only Authorization.
	if r.Header.Get("X-Forwarded-Proto") == "" {
		return "", "", unavailable("Envoy hides the request's headers: its allowed_headers must admit them all")
	}
	return r.Method, "/" + target, nil
}

// clientAddress returns the last address in X-Forwarded-For. The proxy wrote that one, and the client any before it.
func (o *original) clientAddress() (_ string, known bool) {
	hops := strings.Join(o.header.Values("X-Forwarded-For"), ",")
	address, err := netip.ParseAddr(strings.TrimSpace(hops[strings.LastIndex(hops, ",")+1:]))
	return address.Unmap().WithZone("").String(), err == nil
}
