package pep

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"time"
)

// browserTimeout is how long a person has at the provider's page.
const browserTimeout = 5 * time.Minute

// SignInWithBrowser is [Client.SignIn] for a site that uses OpenID Connect, from a program
// on the person's own machine. It gives show the provider's page, for the person to open,
// and waits up to five minutes for their browser to come back to
// http://127.0.0.1:PORT/callback. The port is the one that the site has fixed, or else a
// free one. A fault of the provider's gives [ErrUnavailable].
func (c *Client) SignInWithBrowser(ctx context.Context, show func(url string)) (Session, error) {
	if _, err := c.ownSVID(); err != nil {
		return Session{}, err
	}
	listener, err := listenForBrowser(0)
	if err != nil {
		return Session{}, err
	}
	defer listener.Close()

	attempt := BrowserSignIn{Callback: callbackAt(listener), Secret: rand.Text()}
	begun, err := c.beginSignIn(ctx, attempt)
	if err != nil {
		return Session{}, err
	}
	if port := begun.GetRedirectPort(); port != 0 {
		listener.Close()
		if listener, err = listenForBrowser(port); err != nil {
			return Session{}, err
		}
		defer listener.Close()
		attempt.Callback = callbackAt(listener)
	}
	returned := make(chan url.Values, 1)
	server := &http.Server{Handler: awaitBrowser(attempt, returned), ReadHeaderTimeout: 10 * time.Second}
	go server.Serve(listener)
	defer server.Close()
	show(begun.GetUrl())

	waiting, cancel := context.WithTimeout(ctx, browserTimeout)
	defer cancel()
	select {
	case <-waiting.Done():
		return Session{}, unavailable(fmt.Errorf("the browser did not come back: %w", waiting.Err()))
	case answer := <-returned:
		return c.FinishSignIn(ctx, attempt, answer)
	}
}

func listenForBrowser(port uint32) (net.Listener, error) {
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return nil, unavailable(fmt.Errorf("cannot wait for the browser; another sign-in may be under way on this machine: %w", err))
	}
	return listener, nil
}

func callbackAt(listener net.Listener) string {
	return "http://" + listener.Addr().String() + "/callback"
}

// awaitBrowser takes only the answer with our state, since any page can call loopback.
func awaitBrowser(attempt BrowserSignIn, returned chan<- url.Values) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer := r.URL.Query()
		if r.URL.Path != "/callback" || !attempt.isAnsweredBy(answer) {
			http.Error(w, "This is not the sign-in that is waiting.", http.StatusBadRequest)
			return
		}
		// The page is sent whole before the server may be closed.
		const page = "You can close this page and go back to the program.\n"
		w.Header().Set("Content-Length", fmt.Sprint(len(page)))
		fmt.Fprint(w, page)
		_ = http.NewResponseController(w).Flush() // The code is good even if the browser has gone.
		select {
		case returned <- answer:
		default:
		}
	}
}
