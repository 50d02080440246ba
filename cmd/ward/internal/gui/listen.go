// Package gui is the clinician's web page, the paper's GUI agent. It holds no access rule:
// it acts for whoever is signed in, through a [clinician.Desk], and shows what comes back.
package gui

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

// DefaultIdle is the default of [Config.Idle].
const DefaultIdle = 15 * time.Minute

// Config says how browsers reach the page.
type Config struct {
	// Listen is a HOST:PORT. Off loopback it needs URL, Certificate and Key.
	Listen string
	// URL is the address that clinicians open, if that is not Listen's. No other name is answered.
	URL string
	// Certificate and Key are PEM files. They are read again when they change.
	Certificate, Key string
	// Idle is how long a sign-in lasts unused. It is at least a minute.
	Idle time.Duration
}

// Page is the clinician's page, with its port open.
type Page struct {
	listener net.Listener
	// origin is the only one that is answered, so that there is one cookie and one redirect URI.
	origin      *url.URL
	certificate *certificate
	idle        time.Duration
	now         func() time.Time
}

// Listen checks the configuration, and opens the port.
func Listen(config Config) (*Page, error) {
	p := &Page{idle: cmp.Or(config.Idle, DefaultIdle), now: time.Now}
	if p.idle < time.Minute {
		return nil, fmt.Errorf("the page's idle time is %v, and must be at least a minute", p.idle)
	}
	if _, _, err := net.SplitHostPort(config.Listen); err != nil {
		return nil, fmt.Errorf("the page listens on HOST:PORT, and %s is not one", text.Quote(config.Listen))
	}
	public, err := parseURL(config.URL)
	if err != nil {
		return nil, err
	}
	if config.Certificate != "" || config.Key != "" {
		if p.certificate, err = openCertificate(config.Certificate, config.Key, public); err != nil {
			return nil, err
		}
	}
	mayLeaveLoopback := p.certificate != nil && public != nil
	exposed := fmt.Errorf("%s is not on loopback, so the page needs a TLS certificate, its key, and the https URL that clinicians open", config.Listen)
	if !mayLeaveLoopback && !mtls.IsLoopback(config.Listen) {
		return nil, exposed
	}
	if p.listener, err = net.Listen("tcp", config.Listen); err != nil {
		return nil, fmt.Errorf("the page cannot listen: %w", err)
	}
	address := p.listener.Addr().String()
	// A hosts file can point "localhost" anywhere.
	if !mayLeaveLoopback && !mtls.IsLoopback(address) {
		p.Close()
		return nil, exposed
	}
	p.origin = cmp.Or(public, &url.URL{Scheme: "http", Host: address})
	if p.certificate != nil {
		p.origin.Scheme = "https"
	}
	return p, nil
}

// parseURL returns an origin as browsers write it, or nil for "".
func parseURL(given string) (*url.URL, error) {
	if given == "" {
		return nil, nil
	}
	parsed, err := url.Parse(given)
	if err != nil || parsed.Hostname() == "" || !slices.Contains([]string{"http", "https"}, parsed.Scheme) {
		return nil, fmt.Errorf("the page's URL is like https://ward.example.org, and %s is not", text.Quote(given))
	}
	origin := &url.URL{Scheme: parsed.Scheme, Host: strings.ToLower(parsed.Host)}
	switch {
	case !strings.EqualFold(strings.TrimSuffix(given, "/"), origin.String()):
		return nil, errors.New("the page's URL has a host name in ASCII, perhaps a port, and nothing after them")
	case origin.Scheme == "http" && !onLoopback(origin):
		return nil, fmt.Errorf("%s is not on loopback, so it must start with https://", origin)
	}
	return origin, nil
}

func onLoopback(origin *url.URL) bool {
	return mtls.IsLoopback(net.JoinHostPort(origin.Hostname(), "0"))
}

// URL is the address to open.
func (p *Page) URL() string { return p.origin.String() + "/" }

// Close gives up the port of a page that is not being served.
func (p *Page) Close() { p.listener.Close() }

func (p *Page) tlsConfig() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: p.certificate.current}
}
