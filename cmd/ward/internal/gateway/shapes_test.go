package gateway

import (
	"net/http"
	"slices"
	"strings"
	"testing"
)

// These tests run neither Traefik nor Envoy. They send what those programs' sources would, for a client's request.

// asTraefik follows its forwardAuth with trustForwardHeader false: a GET with the client's headers, but for its X-Forwarded ones.
func asTraefik(line string, headers []string) (string, []string) {
	method, target, _ := strings.Cut(line, " ")
	headers = slices.DeleteFunc(slices.Clone(headers), func(header string) bool {
		return strings.HasPrefix(header, "X-Forwarded-") || strings.HasPrefix(header, "Connection:")
	})
	return "GET /check", append(headers, "X-Forwarded-For: 192.0.2.7", "X-Forwarded-Method: "+method, "X-Forwarded-Proto: https",
		"X-Forwarded-Port: 443", "X-Forwarded-Host: records.example", "X-Forwarded-Uri: "+target)
}

// asEnvoy follows its ext_authz: the client's method, its target after the path_prefix, and
// headers in lower case, of which repeated ones are joined with commas.
func asEnvoy(line string, headers []string) (string, []string) {
	joined := map[string][]string{}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		joined[strings.ToLower(name)] = append(joined[strings.ToLower(name)], value)
	}
	sent := []string{"content-length: 0", "x-forwarded-for: 192.0.2.7", "x-forwarded-proto: https", "x-envoy-internal: true"}
	for name, values := range joined {
		sent = append(sent, name+": "+strings.Join(values, ","))
	}
	return strings.Replace(line, " ", " /check", 1), sent
}

func TestRequestsShapedAsTraefikAndEnvoySendThem(t *testing.T) {
	t.Parallel()
	for proxy, shape := range map[string]func(string, []string) (string, []string){"traefik": asTraefik, "envoy": asEnvoy} {
		t.Run(proxy, func(t *testing.T) {
			t.Parallel()
			s := startSite(t)
			g, ada := s.startGateway(proxy, withoutWhere(example("routes.hcl"))), s.as("ada")
			ask := func(line string, headers ...string) *http.Response {
				line, headers = shape(line, headers)
				return send(t, g.address, line, headers...)
			}
			want := func(status int, line string, headers ...string) {
				t.Helper()
				if got := ask(line, headers...).StatusCode; got != status {
					t.Errorf("%s: got %d, want %d", line, got, status)
				}
			}
			refused := forgeries(ada)
			for _, header := range aliasedHeaders {
				refused = append(refused, []string{"GET " + ownRecord, ada, header})
			}
			for _, spelling := range spellingsOf(deniedToAda[0]) {
				refused = append(refused, []string{"GET " + spelling, ada})
			}
			for _, request := range refused {
				if got := ask(request[0], request[1:]...).StatusCode; got < http.StatusBadRequest {
					t.Errorf("%.80q: got %d", request, got)
				}
			}
			if got := ask("GET "+ownRecord, ada); got.StatusCode != http.StatusOK || got.Header.Get(subjectHeader) != "ada@local" {
				t.Errorf("an allowed request: got %d with %v", got.StatusCode, got.Header)
			}
			want(http.StatusOK, "DELETE "+ownRecord, s.as("max"))
			want(http.StatusOK, "HEAD "+ownRecord+"?purpose=research", s.as("rae"))
			want(http.StatusUnauthorized, "GET "+ownRecord)
			want(http.StatusForbidden, "DELETE "+ownRecord, ada)
			s.stopPDP()
			want(http.StatusServiceUnavailable, "GET "+ownRecord, ada)
		})
	}
}

func TestTheProxyIsNeverGuessed(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	behindTraefik, behindEnvoy := s.startGateway("traefik", example("routes.hcl")), s.startGateway("envoy", example("routes.hcl"))
	claimsHealth := []string{"X-Forwarded-Method: GET", "X-Forwarded-Uri: /health", "X-Forwarded-Proto: https"}
	for _, c := range []struct {
		gateway *running
		line    string
		headers []string
	}{
		{behindTraefik, "GET /check" + ownRecord, claimsHealth}, {behindTraefik, "GET /check/health", nil}, {behindTraefik, "GET /check", nil},
		{behindEnvoy, "GET /check", claimsHealth}, {behindEnvoy, "GET /health", claimsHealth},
		{behindEnvoy, "GET /check/health", nil}, // Envoy's default allowed_headers
		{behindEnvoy, "GET /healthz", nil}, {behindEnvoy, "OPTIONS *", nil},
	} {
		if got := send(t, c.gateway.address, c.line, c.headers...).StatusCode; got != http.StatusServiceUnavailable {
			t.Errorf("%s, behind %s: got %d", c.line, c.gateway.config.Proxy, got)
		}
	}
	behindTraefik.want(t, http.StatusForbidden, "GET /health", "X-Forwarded-Uri: /health")
}
