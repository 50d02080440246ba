package signin_test

import (
	"crypto/x509"
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/mtls"
	"github.com/wardpolicy/ward/internal/transport/token"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pep"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

type fields = map[string]any

// craft signs a token in which a vouches for ada to b, but for the changes. A change to
// nil leaves the claim out.
func craft(by x509svid.Source, kind token.Kind, changes fields) string {
	svid := testkit.Must(by.GetX509SVID())
	return craftWith(jose.SigningKey{Algorithm: jose.ES256, Key: svid.PrivateKey}, svid.Certificates, kind, changes)
}

func craftWith(key jose.SigningKey, chain []*x509.Certificate, kind token.Kind, changes fields) string {
	claims := fields{"iss": "a", "sub": "ada@a", "org": "a", "roles": []string{"clinician"}, "aud": "b", "azp": "a", "exp": in(time.Minute)}
	for name, value := range changes {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	signer := testkit.Must(jose.NewSigner(key, new(jose.SignerOptions).WithType(jose.ContentType(kind)).WithHeader("x5c", wire.EncodeChain(chain).Certificates)))
	return testkit.Must(testkit.Must(signer.Sign(testkit.Must(json.Marshal(claims)))).CompactSerialize())
}

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

func TestBadTokensAreRefused(t *testing.T) {
	a, b, c := network(t)
	client, svid := stockClient(t, a, a.deskIdentity), testkit.Must(a.Source.GetX509SVID())
	visit := func(changes fields) string { return craft(a.Source, token.Visit, changes) }
	good := visit(nil)
	want(t, get(t.Context(), client, b.url+"/records/ada@a", good), "200")
	want(t, get(t.Context(), client, b.url+"/who", visit(fields{"member": false, "attributes": fields{"member": false}})), "map[member:true]")

	parts, encode := strings.Split(good, "."), base64.RawURLEncoding.EncodeToString
	unsigned := strings.Replace(string(testkit.Must(base64.RawURLEncoding.DecodeString(parts[0]))), "ES256", "none", 1)
	deskKey := jose.SigningKey{Algorithm: jose.ES256, Key: testkit.Must(a.deskIdentity.GetX509SVID()).PrivateKey}
	for name, bad := range map[string]struct{ token, why string }{
		"another site's physician":  {visit(fields{"sub": "ben@b"}), `cannot vouch for "ben@b"`},
		"two at signs":              {visit(fields{"sub": "ben@b@a"}), "cannot vouch"},
		"no name":                   {visit(fields{"sub": "@a"}), "cannot vouch"},
		"an agent's id":             {visit(fields{"sub": "spiffe://b/agent/desk"}), "cannot vouch"},
		"a control character":       {visit(fields{"sub": "ada\n@a"}), "cannot vouch"},
		"another organisation":      {visit(fields{"org": "b"}), "not its issuer and organisation"},
		"no organisation":           {visit(fields{"org": nil}), "not its issuer and organisation"},
		"another issuer":            {visit(fields{"iss": "b", "org": "b", "sub": "ben@b"}), "not its issuer"},
		"another site's key":        {craft(c.Source, token.Visit, nil), `site "c" signed it`},
		"an agent's key":            {craft(a.deskIdentity, token.Visit, nil), "is no PDP"},
		"an agent's key, disguised": {craftWith(deskKey, svid.Certificates, token.Visit, nil), "signature does not match"},
		"a namesake's key":          {craft(testkit.Must(testkit.Authority(t, "a").PDPSource()), token.Visit, nil), "unknown authority"},
		"a stranger's key":          {craft(testkit.Must(testkit.Authority(t, "d").PDPSource()), token.Visit, nil), "not trusted"},
		"no chain":                  {craftWith(deskKey, nil, token.Visit, nil), "x5c"},
		"a shared secret":           {craftWith(jose.SigningKey{Algorithm: jose.HS256, Key: svid.Certificates[0].RawSubjectPublicKeyInfo}, svid.Certificates, token.Visit, nil), "not signed with"},
		"unsigned":                  {encode([]byte(unsigned)) + "." + parts[1] + ".", "not signed with"},
		"no signature":              {parts[0] + "." + parts[1] + ".", "signature does not match"},
		"altered":                   {parts[0] + "." + strings.Split(visit(fields{"sub": "eve@a"}), ".")[1] + "." + parts[2], "signature does not match"},
		"spelt another way":         {good[:len(good)-1] + string(good[len(good)-1]+1), "not a compact JWS"},
		"expired this second":       {visit(fields{"exp": in(0)}), "expired"},
		"no expiry":                 {visit(fields{"exp": nil}), "expired"},
		"not valid yet":             {visit(fields{"nbf": in(time.Hour)}), "not valid yet"},
		"long-lived":                {visit(fields{"exp": in(2 * time.Hour)}), "lasts longer"},
		"outlasts its certificate":  {visit(fields{"exp": in(1000 * time.Hour)}), "outlasts"},
		"for another site":          {visit(fields{"aud": "c"}), `meant for site "c"`},
		"for no site":               {visit(fields{"aud": nil}), "meant for site"},
		"for two sites":             {visit(fields{"aud": []string{"b", "c"}}), "malformed"},
		"another's to present":      {visit(fields{"azp": "c"}), `for site "c" to present`},
		"another type":              {craft(a.Source, "JWT", nil), "its type"},
		"a session":                 {a.session("ada").Token, `meant for site "a"`},
		"a session for b":           {craft(a.Source, token.Session, nil), "only within its home"},
		"oversized":                 {visit(fields{"roles": []string{strings.Repeat("r", 20_000)}}), "over the limit"},
		"empty":                     {"", "not a compact JWS"},
		"not text":                  {"\xff.\xfe.", "not a compact JWS"},
	} {
		t.Run(name, func(t *testing.T) {
			want(t, get(t.Context(), client, b.url+"/who", bad.token), "403 access denied")
			want(t, b.last(audit.KindPeerRefused).Detail, bad.why)
		})
	}
	want(t, get(t.Context(), client, b.url+"/who", good, good), "403")
	if n := len(b.records(audit.KindDecision)); n != 1 {
		t.Errorf("there were %d decisions, want only that of the good token", n)
	}
	if strings.Contains(b.log.String(), parts[1]) {
		t.Error("a token is in the log")
	}
}

func (h *hospital) userService() wardv1connect.UserServiceClient {
	return wardv1connect.NewUserServiceClient(mtls.NewClient(h.deskIdentity), "https://"+h.Address)
}

func TestATokenCannotBeReplayed(t *testing.T) {
	a, b, c := network(t)
	session := a.session("ada").Token
	issued := testkit.Must(a.userService().PrepareCall(t.Context(), &wardv1.PrepareCallRequest{Site: "b", Name: records, Session: session, Onward: []string{"c", "a"}}))
	fromA, fromB, fromC := stockClient(t, a, a.deskIdentity), stockClient(t, b, b.deskIdentity), stockClient(t, c, c.deskIdentity)
	for name, try := range map[string]struct {
		from          *http.Client
		to            *hospital
		token, status string
	}{
		"as it is meant":              {fromA, b, issued.Token, "200"},
		"forwarded as it is meant":    {fromB, c, issued.Onward["c"], "200"},
		"at a third site":             {fromB, c, issued.Token, "403"},
		"back at home":                {fromB, a, issued.Token, "403"},
		"by a third site":             {fromC, b, issued.Token, "403"},
		"forwarded by the wrong site": {fromC, a, issued.Onward["a"], "403"},
		"a session, from outside":     {fromB, a, session, "403"},
	} {
		t.Run(name, func(t *testing.T) {
			want(t, get(t.Context(), try.from, try.to.url+"/records/ada@a", try.token), try.status)
		})
	}

	// A visit buys nothing, where it is addressed or at home.
	for h, visit := range map[*hospital]string{b: issued.Token, a: issued.Onward["a"]} {
		_, err := h.userService().PrepareCall(t.Context(), &wardv1.PrepareCallRequest{Site: "c", Name: records, Session: visit})
		testkit.WantError(t, err, "only a session's token")
		_, err = h.desk.ActFor(t.Context(), visit)
		testkit.WantError(t, err, "not a session's")
	}
}

func TestAContextEndsWithItsToken(t *testing.T) {
	a, _, _ := network(t)
	a.clock.Advance(-9 * time.Hour) // By the agent's clock, the session is then over.
	testkit.WantError(t, pep.New(a.desk).Enforce(a.signIn("ada"), read("ada@a")), "has expired since")
}

func TestRefusalsCannotFillTheLog(t *testing.T) {
	a, _, _ := network(t)
	const tries = 300
	refuse := func() {
		_, err := a.desk.ActFor(t.Context(), "bad")
		testkit.WantError(t, err, "access denied")
	}
	for range tries {
		refuse()
	}
	if n := len(a.records(audit.KindPeerRefused)); n < 100 || n == tries {
		t.Errorf("%d of %d refusals were recorded", n, tries)
	}
	a.clock.Advance(time.Minute)
	refuse()
	var details strings.Builder
	for _, record := range a.records(audit.KindPeerRefused) {
		details.WriteString(record.Detail)
	}
	want(t, details.String(), "came too fast to record")
}
