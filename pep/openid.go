package pep

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

// BrowserSignIn is one attempt to sign in by OpenID Connect, for a web application that
// takes the provider's answer itself. Give the same to [Client.BeginSignIn] and [Client.FinishSignIn].
type BrowserSignIn struct {
	// Callback is the redirect URI: an https URL, or an http one on loopback.
	Callback string
	// Secret gives the attempt's state, nonce and PKCE verifier. It is new for each attempt,
	// is tied to one browser, and has at least the 26 characters of [crypto/rand.Text].
	Secret string
}

const leastSecret = 26

// derive returns a value that reveals neither the secret nor what is derived for another use.
func (b BrowserSignIn) derive(use string) string { return hashed(use + " " + b.Secret) }

// hashed is PKCE's method S256.
func hashed(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func (b BrowserSignIn) isAnsweredBy(answer url.Values) bool {
	return len(b.Secret) >= leastSecret && subtle.ConstantTimeCompare([]byte(answer.Get("state")), []byte(b.derive("state"))) == 1
}

// BeginSignIn returns the provider's page, to send the person's browser to. An error that
// matches [ErrDenied] means that the site uses passwords.
func (c *Client) BeginSignIn(ctx context.Context, attempt BrowserSignIn) (page string, err error) {
	begun, err := c.beginSignIn(ctx, attempt)
	if err != nil {
		return "", err
	}
	callback, err := url.Parse(attempt.Callback)
	if port := begun.GetRedirectPort(); err == nil && port != 0 && callback.Port() != strconv.Itoa(int(port)) {
		return "", unavailable(fmt.Errorf("the site sends sign-ins at 127.0.0.1 back to port %d: use that port, or a name such as localhost", port))
	}
	return begun.GetUrl(), nil
}

func (c *Client) beginSignIn(ctx context.Context, attempt BrowserSignIn) (*wardv1.BeginSignInResponse, error) {
	if _, err := c.ownSVID(); err != nil {
		return nil, err
	}
	if len(attempt.Secret) < leastSecret {
		return nil, unavailable(fmt.Errorf("the secret of a sign-in needs at least %d characters", leastSecret))
	}
	request := &wardv1.BeginSignInRequest{
		RedirectUri: attempt.Callback, State: attempt.derive("state"), Nonce: attempt.derive("nonce"), CodeChallenge: hashed(attempt.derive("verifier")),
	}
	return call(ctx, c, func(ctx context.Context, r *replica) (*wardv1.BeginSignInResponse, error) {
		reply, err := r.users.BeginSignIn(ctx, request)
		return reply, userError(err)
	})
}

// FinishSignIn takes the query with which the browser came back to the callback. An answer
// to any other attempt is denied, and a fault of the provider's gives [ErrUnavailable].
func (c *Client) FinishSignIn(ctx context.Context, attempt BrowserSignIn, answer url.Values) (Session, error) {
	if !attempt.isAnsweredBy(answer) {
		return Session{}, denied(errors.New("this is not the sign-in that was begun in this browser"))
	}
	if answer.Get("code") == "" {
		return Session{}, c.providerError(ctx, answer)
	}
	return c.signIn(ctx, &wardv1.SignInRequest{
		Code: answer.Get("code"), CodeVerifier: attempt.derive("verifier"), Nonce: attempt.derive("nonce"), RedirectUri: attempt.Callback,
	})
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
