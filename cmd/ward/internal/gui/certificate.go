package gui

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"sync"

	"github.com/wardpolicy/ward/internal/support/files"
)

// certificate is the one that browsers see. It follows its files, since a restart would sign everyone out.
type certificate struct {
	certPath, keyPath string
	// public is the URL that it must be good for, or nil.
	public *url.URL
	log    *slog.Logger

	mu                sync.Mutex
	loaded            *tls.Certificate
	certSeen, keySeen fs.FileInfo
}

func openCertificate(certPath, keyPath string, public *url.URL) (*certificate, error) {
	if certPath == "" || keyPath == "" {
		return nil, errors.New("the page's TLS certificate and its key go together: give both")
	}
	if public != nil && public.Scheme != "https" {
		return nil, errors.New("the page has a TLS certificate, so its URL must start with https://")
	}
	c := &certificate{certPath: certPath, keyPath: keyPath, public: public}
	return c, c.load()
}

func (c *certificate) load() error {
	// Reading the files tells why either cannot be seen.
	c.certSeen, _ = os.Stat(c.certPath)
	c.keySeen, _ = os.Stat(c.keyPath)
	pair, err := tls.LoadX509KeyPair(c.certPath, c.keyPath)
	if err == nil && c.public != nil {
		err = pair.Leaf.VerifyHostname(c.public.Hostname())
	}
	if err != nil {
		return fmt.Errorf("the page cannot use the certificate %s with the key %s: %w", c.certPath, c.keyPath, err)
	}
	c.loaded = &pair
	return nil
}

// current keeps the last good pair while the files are damaged or half replaced.
func (c *certificate) current(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if changed(c.certPath, c.certSeen) || changed(c.keyPath, c.keySeen) {
		if err := c.load(); err != nil {
			c.log.Warn("keeping the earlier certificate", "why", err)
		}
	}
	return c.loaded, nil
}

func changed(path string, seen fs.FileInfo) bool {
	now, err := os.Stat(path)
	return err == nil && (seen == nil || !files.Unchanged(seen, now))
}
