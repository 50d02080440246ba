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
	"slices"
	"strings"
	"time"

	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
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

	state := rand.Text()
	credentials := &wardv1.SignInRequest{CodeVerifier: rand.Text() + rand.Text(), Nonce: rand.Text(), RedirectUri: callbackAt(listener)}
	challenge := sha256.Sum256([]byte(credentials.CodeVerifier))
	begun, err := call(ctx, c, func(ctx context.Context, r *replica) (*wardv1.BeginSignInResponse, error) {
		reply, err := r.users.BeginSignIn(ctx, &wardv1.BeginSignInRequest{
			RedirectUri: credentials.RedirectUri, State: state, Nonce: credentials.Nonce, CodeChallenge: base64.RawURLEncoding.EncodeToString(challenge[:]),
		})
		return reply, userError(err)
	})
	if err != nil {
		return Session{}, err
	}
	if port := begun.GetRedirectPort(); port != 0 {
		listener.Close()
		if listener, err = listenForBrowser(port); err != nil {
			return Session{}, err
		}
		defer listener.Close()
		credentials.RedirectUri = callbackAt(listener)
	}
	returned := make(chan url.Values, 1)
	server := &http.Server{Handler: awaitBrowser(state, returned), ReadHeaderTimeout: 10 * time.Second}
	go server.Serve(listener)
	defer server.Close()
	show(begun.GetUrl())

	waiting, cancel := context.WithTimeout(ctx, browserTimeout)
	defer cancel()
	select {
	case <-waiting.Done():
		return Session{}, unavailable(fmt.Errorf("the browser did not come back: %w", waiting.Err()))
	case answer := <-returned:
		credentials.Code = answer.Get("code")
		if credentials.Code == "" {
			return Session{}, c.providerError(ctx, answer)
		}
		return c.signIn(ctx, credentials)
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

// refusalsOfAPerson are the errors by which a provider turns someone away. Any other is
// its own fault, or that of the site's registration there.
var refusalsOfAPerson = []string{"access_denied", "login_required", "consent_required", "interaction_required", "account_selection_required"}

// providerError explains an answer that has no code, and has the PDP log a fault.
func (c *Client) providerError(ctx context.Context, answer url.Values) error {
	code := answer.Get("error")
	if slices.Contains(refusalsOfAPerson, code) {
		return denied(fmt.Errorf("the provider refused the sign-in: %q", code))
	}
	fault := strings.ToValidUTF8(fmt.Sprintf("%.100s: %.200s", code, answer.Get("error_description")), "?")
	_, _ = c.signIn(ctx, &wardv1.SignInRequest{ProviderError: fault}) // It can only fail.
	return unavailable(fmt.Errorf("the OpenID provider failed: %.100q", code))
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
