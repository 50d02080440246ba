package signin

import (
	"log/slog"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
)

func TestGoogleMustManageTheAccount(t *testing.T) {
	for _, c := range []struct {
		domain   string
		hd       any
		accepted bool
	}{
		{"uk.example", "UK.example", true},
		{"uk.example", nil, false},
		{"uk.example", "", false},
		{"uk.example", "other.example", false},
		{"gmail.com", nil, true},
	} {
		m := &OpenID{config: OpenIDConfig{Issuer: "https://accounts.google.com", Claim: "email", Domain: c.domain, Site: "a", Log: slog.New(slog.DiscardHandler)}}
		id, err := m.personOf(providerClaims{"email": "ada@" + c.domain, "email_verified": true, "hd": c.hd})
		if (err == nil) != c.accepted || (id == "ada@a") != c.accepted {
			t.Errorf("%+v: got %q, %v", c, id, err)
		}
	}
}

func TestAnAddressFindsOnePersonInAnyCase(t *testing.T) {
	directory := map[string]*model.User{"McKay@a": {}, "éva@a": {}, "isla@a": {}, "sam@a": {}, "Sam@a": {}}
	for given, want := range map[string]string{
		"mckay@a": "McKay@a", "ÉVA@a": "éva@a", "Sam@a": "Sam@a", "sam@a": "sam@a",
		"SAM@a": "", // It is either.
		// These letters only resemble the directory's.
		"iſla@a": "iſla@a", "İsla@a": "İsla@a", "ısla@a": "ısla@a",
	} {
		if got, err := spellingIn(directory, given); got != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %q, %v, want %q", given, got, err, want)
		}
	}
}
