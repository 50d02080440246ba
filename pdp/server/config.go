package server

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/signin"
	"github.com/wardpolicy/ward/spec/access"
)

// Config describes a site's server. It needs Data, and either Dir or Policy. Every other
// field may be left out, and then has the value in [Defaults].
//
// Most fields are settings of "ward serve", and an error names such a field by its flag:
// CANotice is --ca-notice.
type Config struct {
	// Dir is the policy folder. The server follows edits to it.
	Dir string
	// Site is the site's id. It may be "" if Dir has only one.
	Site string
	// Policy takes the place of Dir and Site, and never changes.
	Policy *pdp.Policy
	// Global is the file or https URL of a signed bundle that takes the place of Dir's
	// global layer. GlobalKeys are files of the public keys that may sign it, and
	// GlobalRefresh is the time between fetches of a URL.
	Global        string
	GlobalKeys    []string
	GlobalRefresh time.Duration
	// Shadow is the folder of a candidate policy, under which each request is judged too.
	Shadow string
	// ShadowOwnDirectory makes the candidate use its own staff files. By default it uses those in force.
	ShadowOwnDirectory bool
	// Grants hold for as long as the server runs, beside the stored ones.
	Grants []access.Grant

	// Data is the site's state folder, which is made on first use.
	Data string
	// Database is the URL of a PostgreSQL in which replicas share grants and the audit log.
	Database string
	// DatabaseGB is how many gigabytes the database may take. A server cannot see its disk, so
	// it warns that the database is filling only if this is set.
	DatabaseGB int
	// ArchiveTo is a folder to which audit records are moved once they are ArchiveAfter old.
	// By default none are. A server never deletes an archive.
	ArchiveTo    string
	ArchiveAfter time.Duration

	// Listen is the HOST:PORT for the site's own agents. Port 0 takes a free one.
	// PublicListen is for other sites and for agents that enrol, and ProbeListen for
	// /healthz, /readyz and /metrics. Those two are not served unless they are given.
	Listen, PublicListen, ProbeListen string
	// PublicListener, if it is set, is served in place of binding PublicListen, and is closed
	// when the server stops.
	PublicListener net.Listener
	// Plaintext serves anyone, without TLS, on a loopback address only.
	Plaintext bool
	// MaxInFlight is the number of requests under way past which more are refused.
	MaxInFlight int
	// DrainDelay is how long a stopping server is not ready but still serves.
	// DrainTimeout is how long it then waits for the requests under way.
	DrainDelay, DrainTimeout time.Duration

	// TrustDomain is that of a new data folder. By default it is the site's id.
	TrustDomain string
	// Authority is a copy of the site's identity/authority.json, for a replica. A new data folder takes
	// that authority and makes none of its own. One that has another is refused.
	Authority string
	// DNSNames are more host names or IP addresses for the server's certificate, such as
	// a load balancer's, for clients that verify a name and not a SPIFFE id.
	DNSNames []string
	// WorkloadAPI is the URL of a SPIFFE Workload API, to use in place of the embedded authority.
	WorkloadAPI string
	// These are the lifetimes of an enrolled agent's certificate, of the server's own and
	// of the embedded authority, and how long a new authority is announced before it signs.
	SVIDTTL, PDPTTL, CATTL, CANotice time.Duration
	// TrustRefresh is the time between fetches of trusted sites' bundles.
	TrustRefresh time.Duration

	// Passwords is the file by which people sign in, by default "passwords" in Data.
	Passwords string
	// OIDC, if it has a ClientID, takes the place of Passwords.
	OIDC OIDC
	// OIDCAudiences are those for which the site's agents may accept the provider's own JWTs.
	OIDCAudiences []string
	// SessionTTL is the most that a sign-in lasts, and TokenTTL how long a person's token
	// for another site does.
	SessionTTL, TokenTTL time.Duration

	// Now is the clock of decisions and audit records. If nil, it is [time.Now].
	Now func() time.Time
	// Traces takes a span for each call, and puts the trace's id in the audit records of decisions. If nil,
	// nothing is traced. It is called while the caller waits, so it should export in the background.
	Traces trace.TracerProvider
	// Log, if nil, discards. Its handler is called in the background, so it cannot hold the server
	// up, and lines that it does not take are counted and dropped. A program that logs to a pipe on
	// standard error should also catch SIGPIPE, or Go ends it when the pipe's reader exits.
	Log *slog.Logger
}

// OIDC describes an OpenID provider at which people sign in.
type OIDC struct {
	Issuer, ClientID string
	// ClientSecret is "" for a public client.
	ClientSecret string
	// Claim holds a person's name, and is "sub" by default. With a Domain, the claim
	// NAME@Domain is the person NAME@SITE.
	Claim, Domain string
	// VerifiedClaim names a boolean claim that stands in for email_verified where the
	// provider sends none, such as Microsoft Entra's "xms_edov".
	VerifiedClaim string
	// RedirectPort fixes the port in http://127.0.0.1:PORT/callback, for a provider that
	// wants it registered. By default each sign-in takes a free one.
	RedirectPort int
}

// Defaults returns the values that stand for the fields that a Config leaves out.
func Defaults() Config { return Config{}.withDefaults() }

func (c Config) withDefaults() Config {
	const day = 24 * time.Hour
	c.Listen = cmp.Or(c.Listen, "127.0.0.1:8443")
	if c.PublicListener != nil {
		c.PublicListen = cmp.Or(c.PublicListen, c.PublicListener.Addr().String())
	}
	c.MaxInFlight = cmp.Or(c.MaxInFlight, api.DefaultMaxInFlight)
	c.DrainTimeout = cmp.Or(c.DrainTimeout, api.DefaultDrainTimeout)
	c.GlobalRefresh = cmp.Or(c.GlobalRefresh, 30*time.Second)
	c.TrustRefresh = cmp.Or(c.TrustRefresh, 30*time.Second)
	c.SVIDTTL = cmp.Or(c.SVIDTTL, time.Hour)
	c.PDPTTL = cmp.Or(c.PDPTTL, day)
	c.CATTL = cmp.Or(c.CATTL, 3650*day)
	c.CANotice = cmp.Or(c.CANotice, day)
	c.SessionTTL = cmp.Or(c.SessionTTL, signin.DefaultSessionTTL)
	c.TokenTTL = cmp.Or(c.TokenTTL, signin.DefaultVisitTTL)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	return c
}

// check refuses the mistakes that the flags of "ward serve" cannot make.
func (c Config) check() error {
	shortest := min(c.GlobalRefresh, c.TrustRefresh, c.SVIDTTL, c.PDPTTL, c.CATTL, c.CANotice, c.SessionTTL, c.TokenTTL, c.DrainTimeout)
	switch {
	case c.Data == "":
		return errors.New("a server needs a Data folder")
	case (c.Dir == "") == (c.Policy == nil):
		return errors.New("a server needs either a Dir or a Policy")
	case c.Policy != nil && (c.Global != "" || c.Site != ""):
		return errors.New("a Policy is already one site's, with its global layer: Site and Global go with a Dir")
	case (c.Global == "") != (len(c.GlobalKeys) == 0):
		return errors.New("give Global and GlobalKeys together, or neither")
	case (c.ArchiveTo == "") != (c.ArchiveAfter == 0):
		return errors.New("give --archive-to and --archive-after together, or neither")
	case c.Authority != "" && c.WorkloadAPI != "":
		return errors.New("--authority cannot go with --workload-api, which takes the place of the embedded authority")
	case c.DatabaseGB != 0 && c.Database == "":
		return errors.New("--database-gb needs --database")
	case shortest < time.Second || c.DrainDelay < 0 || c.MaxInFlight < 0 || c.DatabaseGB < 0 || c.ArchiveTo != "" && c.ArchiveAfter < time.Second:
		return errors.New("no setting may be negative, and every duration but DrainDelay must be at least a second")
	}
	return c.checkDNSNames()
}
