package pep

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"time"

	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// browserTimeout is how long a person has at the provider's page.
const browserTimeout = 5 * time.Minute

// SignInWithBrowser is [Client.SignIn] for a site that uses OpenID Connect, from a program
// on the person's own machine. It gives show the provider's page, for the person to open,
// and waits up to five minutes for their browser to come back to
// http://127.0.0.1:PORT/callback, on a port that is free.
func (c *Client) SignInWithBrowser(ctx context.Context, show func(url string)) (Session, error) {
	if _, err := c.ownSVID(); err != nil {
		return Session{}, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return Session{}, unavailable(err)
	}
	state, returned := rand.Text(), make(chan url.Values, 1)
	server := &http.Server{Handler: awaitBrowser(state, returned), ReadHeaderTimeout: 10 * time.Second}
	go server.Serve(listener)
	defer server.Close()

	credentials := &wardv1.SignInRequest{CodeVerifier: rand.Text() + rand.Text(), Nonce: rand.Text(), RedirectUri: "http://" + listener.Addr().String() + "/callback"}
	challenge := sha256.Sum256([]byte(credentials.CodeVerifier))
	page, err := call(ctx, c, func(ctx context.Context, r *replica) (string, error) {
		reply, err := r.users.BeginSignIn(ctx, &wardv1.BeginSignInRequest{
			RedirectUri: credentials.RedirectUri, State: state, Nonce: credentials.Nonce, CodeChallenge: base64.RawURLEncoding.EncodeToString(challenge[:]),
		})
		return reply.GetUrl(), userError(err)
	})
	if err != nil {
		return Session{}, err
	}
	show(page)

	waiting, cancel := context.WithTimeout(ctx, browserTimeout)
	defer cancel()
	select {
	case <-waiting.Done():
		return Session{}, unavailable(fmt.Errorf("the browser did not come back: %w", waiting.Err()))
	case answer := <-returned:
		credentials.Code = answer.Get("code")
		if credentials.Code == "" {
			return Session{}, denied(fmt.Errorf("the provider refused the sign-in: %.100q", answer.Get("error")))
		}
		return c.signIn(ctx, credentials)
	}
}

// awaitBrowser takes only the answer with our state, since any page can call loopback.
func awaitBrowser(state string, returned chan<- url.Values) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer := r.URL.Query()
		if r.URL.Path != "/callback" || subtle.ConstantTimeCompare([]byte(answer.Get("state")), []byte(state)) != 1 {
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
