package signin

import (
	"slices"
	"strings"
	"unicode"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	emailClaim    = "email"
	verifiedClaim = "email_verified"
	googleIssuer  = "https://accounts.google.com"
	// kelvinSign is the one letter that NFC turns into an ASCII one.
	kelvinSign = '\u212A'
)

// providerClaims are what an OpenID provider says of a person.
type providerClaims map[string]any

// text returns "" for a claim that is absent, or is no string.
func (c providerClaims) text(name string) string {
	value, _ := c[name].(string)
	return value
}

// verification returns the claim that says whether the address is verified, or nil.
// The stand-in never overrules email_verified.
func (m *OpenID) verification(claims providerClaims) any {
	if claims[verifiedClaim] == nil && m.config.VerifiedClaim != "" {
		return claims[m.config.VerifiedClaim]
	}
	return claims[verifiedClaim]
}

// lacksClaims reports whether UserInfo is needed. In the authorisation-code flow, a
// provider may keep the claims of a scope for it (OpenID Connect Core, section 5.4).
func (m *OpenID) lacksClaims(claims providerClaims) bool {
	return claims.text(m.config.Claim) == "" || m.config.Claim == emailClaim && m.verification(claims) == nil
}

// complete adds to an ID token's claims from UserInfo. A verification counts only for
// the address that it came with.
func (m *OpenID) complete(claims, info providerClaims) {
	name := m.config.Claim
	if claims.text(name) != "" && !sameButForCase(claims.text(name), info.text(name)) {
		return
	}
	claims[name], claims[verifiedClaim] = info[name], m.verification(info)
	delete(claims, m.config.VerifiedClaim)
	if claims["hd"] == nil {
		claims["hd"] = info["hd"]
	}
}

// IgnoresCase implements [Module]. People and providers write an address in any case,
// but two values of sub that differ only in case are two people.
func (m *OpenID) IgnoresCase() bool {
	return m.config.Claim == emailClaim || m.config.Domain != "" && m.config.Claim != "sub"
}

// personOf returns the id that the claims give, with the name as the provider spells it.
func (m *OpenID) personOf(claims providerClaims) (string, error) {
	value := claims.text(m.config.Claim)
	name, domain, qualified := strings.Cut(text.NFC(value), "@")
	verified := m.verification(claims)
	switch {
	case name == "":
		return "", m.distrust("the provider gives no name in the claim %s", text.Quote(m.config.Claim))
	case m.config.Claim == emailClaim && verified == nil:
		return "", m.distrust("the provider has not verified the address %s, or does not say so: see --oidc-verified-claim", text.Quote(value))
	// Some providers send the boolean as a string.
	case m.config.Claim == emailClaim && verified != true && verified != "true":
		return "", forbidden("the provider has not verified the address %s", text.Quote(value))
	case !m.isOwnDomain(domain, qualified), strings.ContainsRune(value, kelvinSign):
		return "", forbidden("%s is not one of this site's people", text.Quote(value))
	case !m.isManaged(claims):
		return "", forbidden("the account of %s is not managed by %s: its claim hd is %s", text.Quote(value), m.config.Domain, text.Quote(claims.text("hd")))
	}
	return name + "@" + m.config.Site, nil
}

func (m *OpenID) isOwnDomain(domain string, qualified bool) bool {
	if m.config.Domain != "" {
		return sameButForCase(domain, text.NFC(m.config.Domain))
	}
	return !qualified || domain == m.config.Site || m.IgnoresCase() && sameButForCase(domain, m.config.Site)
}

// isManaged checks Google's claim hd, the domain whose organisation manages the account.
// Anyone who once had a mailbox there can keep a private Google account with that address,
// verified. Only at gmail.com is the address proof enough.
func (m *OpenID) isManaged(claims providerClaims) bool {
	if m.config.Domain == "" {
		return true
	}
	if claims["hd"] == nil {
		return m.config.Issuer != googleIssuer || sameButForCase(m.config.Domain, "gmail.com")
	}
	return sameButForCase(claims.text("hd"), m.config.Domain)
}

// sameButForCase pairs only letters that are each other's upper and lower case.
// strings.EqualFold would also take "ſ" for "s", and so one person for another.
func sameButForCase(a, b string) bool {
	return slices.EqualFunc([]rune(a), []rune(b), func(x, y rune) bool {
		return x == y || unicode.ToLower(x) == y && unicode.ToUpper(y) == x || unicode.ToUpper(x) == y && unicode.ToLower(y) == x
	})
}

// spellingIn returns an id as the directory spells it, or as it is if nobody there has it.
func spellingIn(directory map[string]*model.User, id string) (string, error) {
	if directory[id] != nil {
		return id, nil
	}
	var found []string
	for listed := range directory {
		if sameButForCase(listed, id) {
			found = append(found, listed)
		}
	}
	switch len(found) {
	case 0:
		return id, nil
	case 1:
		return found[0], nil
	}
	return "", forbidden("%s could be any of %d people in the site's directory, whose ids differ only in letter case", text.Quote(id), len(found))
}
