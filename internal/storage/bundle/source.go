package bundle

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"
)

const (
	fetchTimeout = time.Minute
	maxRedirects = 5
	// mostConditional bounds how long a server's mistaken "not modified" can hide a bundle.
	mostConditional = 10
)

// ErrUnchanged means that the source still has what it last gave.
var ErrUnchanged = errors.New("the bundle has not changed")

// A scheme has two letters or more, unlike a drive.
var hasScheme = regexp.MustCompile(`^\s*[a-zA-Z][a-zA-Z0-9+.-]+:/`)

// Source is a file or an HTTPS URL that holds a bundle. It is for one goroutine at a time.
type Source struct {
	// Path is "" for a URL.
	Path string

	url    *url.URL
	client *http.Client
	// conditions are the headers that ask whether the last reply still holds.
	conditions http.Header
	unchanged  int
}

// NewSource does no I/O. Neither its errors nor the source's repeat more of a URL than
// the host, since any other part can be a credential.
func NewSource(location string) (*Source, error) {
	if !hasScheme.MatchString(location) {
		return &Source{Path: location}, nil
	}
	parsed, err := url.Parse(strings.TrimSpace(location))
	if err != nil || parsed.Scheme == "https" && parsed.Hostname() == "" {
		return nil, errors.New("the bundle's URL is not valid; write it as https://HOST/PATH, with any special characters of a password escaped")
	} else if parsed.Scheme != "https" {
		return nil, fmt.Errorf("a bundle comes from a file's path or an https:// URL, not from %s://", parsed.Scheme)
	}
	// Each fetch has a connection of its own, so none can go stale between two.
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: 64 << 10}
	return &Source{url: parsed, client: &http.Client{Transport: transport, CheckRedirect: checkRedirect}}, nil
}

func checkRedirect(next *http.Request, before []*http.Request) error {
	if next.URL.Scheme != "https" {
		return errors.New("it redirects to a URL that is not https://")
	} else if len(before) > maxRedirects {
		return fmt.Errorf("it redirects more than %d times", maxRedirects)
	}
	next.Header.Del("Referer") // It would hand the query to another server.
	return nil
}

func (s *Source) String() string {
	if s.url == nil {
		return s.Path
	}
	return "https://" + s.url.Host + "/…"
}

// Forget makes the next fetch unconditional.
func (s *Source) Forget() { s.conditions, s.unchanged = nil, 0 }

// Fetch returns the source's bytes, which nothing has checked. Its error may match
// ErrUnchanged or ErrTooLarge; any other means that the source did not answer.
func (s *Source) Fetch(ctx context.Context) (data []byte, err error) {
	if s.url == nil {
		return readFile(s.Path)
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	data, err = s.get(ctx)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	switch {
	case err == nil || errors.Is(err, ErrUnchanged) || errors.Is(err, ErrTooLarge):
		return data, err
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		err = errors.New("it did not answer in time")
	case strings.Contains(err.Error(), "Location header"):
		err = errors.New("it redirects to a URL that is not valid")
	}
	return nil, fmt.Errorf("cannot fetch %s: %w", s, err)
}

func (s *Source) get(ctx context.Context) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url.String(), nil)
	if err != nil {
		return nil, err
	}
	if s.unchanged >= mostConditional {
		s.Forget()
	} else if s.conditions != nil {
		request.Header = s.conditions.Clone()
	}
	request.Header.Set("Accept-Encoding", "gzip")
	request.Header.Set("Cache-Control", "no-cache")
	reply, err := s.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode == http.StatusNotModified && s.conditions != nil {
		s.unchanged++
		return nil, ErrUnchanged
	} else if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answered %d %s", reply.StatusCode, http.StatusText(reply.StatusCode))
	}
	data, err := readBody(reply)
	if err == nil || errors.Is(err, ErrTooLarge) {
		s.conditions, s.unchanged = conditionsOf(reply.Header), 0
	}
	return data, err
}

func readBody(reply *http.Response) ([]byte, error) {
	if reply.ContentLength > maxBytes {
		return nil, ErrTooLarge
	}
	switch strings.ToLower(cmp.Or(reply.Header.Get("Content-Encoding"), "identity")) {
	case "identity":
		return readAtMost(reply.Body)
	case "gzip":
		// Endless empty blocks decompress to nothing, so both sides need a limit.
		sent := &io.LimitedReader{R: reply.Body, N: maxBytes + 1}
		unzipped, err := gzip.NewReader(sent)
		if err != nil {
			return nil, err
		}
		data, err := readAtMost(unzipped)
		if sent.N == 0 {
			return nil, ErrTooLarge
		}
		return data, err
	}
	return nil, errors.New("it answered in an encoding other than gzip")
}

func conditionsOf(reply http.Header) http.Header {
	if tag := reply.Get("Etag"); tag != "" {
		return http.Header{"If-None-Match": {tag}}
	}
	// The time is in whole seconds, so a fresh one could stand for the next bundle too.
	modified, err := http.ParseTime(reply.Get("Last-Modified"))
	if now, _ := http.ParseTime(reply.Get("Date")); err == nil && now.Sub(modified) > 2*time.Second {
		return http.Header{"If-Modified-Since": {reply.Get("Last-Modified")}}
	}
	return nil
}

func readFile(path string) ([]byte, error) {
	// Opening a pipe would wait for ever.
	switch info, err := os.Stat(path); {
	case err != nil:
		return nil, fmt.Errorf("cannot read the bundle: %w", err)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf(`%s is not a regular file; "ward bundle build" makes a bundle of a folder`, path)
	case info.Size() > maxBytes:
		return nil, ErrTooLarge
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the bundle: %w", err)
	}
	defer file.Close()
	return readAtMost(file)
}
