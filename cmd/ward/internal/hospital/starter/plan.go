package starter

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

// The addresses of a hospital that does not say. They follow the PDP's.
const (
	DefaultPublicListen = "127.0.0.1:8444"
	DefaultGUI          = "127.0.0.1:8445"
)

// Plan is what a newcomer chooses. [Plan.Complete] fills in the rest.
type Plan struct {
	Site, TrustDomain string
	// Clinician is the first person: NAME, and once the plan is complete NAME@SITE.
	Clinician                            string
	Listen, PublicListen, Advertise, GUI string
}

var (
	siteID      = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._-]{0,62}$`)
	trustDomain = regexp.MustCompile(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63}){0,3}$`)
	accents     = regexp.MustCompile(`[\pM'’]`)
	notInSlug   = regexp.MustCompile(`[^a-z0-9]+`)
)

// slug turns a name such as "St Mary's, Málaga" into st-marys-malaga, which can be a trust domain.
func slug(name string) string {
	plain := accents.ReplaceAllString(norm.NFD.String(strings.ToLower(name)), "")
	return strings.Trim(notInSlug.ReplaceAllString(plain, "-"), "-")
}

// Complete names the site after its folder if need be, and refuses a plan that could not start.
func (p *Plan) Complete(dir string) error {
	if err := p.completeNames(dir); err != nil {
		return err
	}
	if !mtls.IsLoopback(p.GUI) {
		return fmt.Errorf("--gui: off loopback the page needs a certificate, so start on loopback; %s then says what to set", ConfigFile)
	}
	if p.PublicListen == "" && p.Advertise != "" {
		_, port, _ := net.SplitHostPort(p.Advertise)
		p.PublicListen = ":" + port
	}
	p.PublicListen = cmp.Or(p.PublicListen, DefaultPublicListen)
	return hospital.CheckAddresses(p.PublicListen, p.Advertise)
}

func (p *Plan) completeNames(dir string) error {
	folder, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	p.Site = cmp.Or(text.NFC(p.Site), slug(filepath.Base(folder)))
	switch {
	case p.Site == "":
		return errors.New("the folder's name makes no id for the site: give one with --site")
	case !siteID.MatchString(p.Site):
		return fmt.Errorf("--site: %s cannot be a site's id, which has up to 63 letters, digits, dots, dashes and underscores", text.Quote(p.Site))
	case p.TrustDomain == "" && !trustDomain.MatchString(p.Site):
		p.TrustDomain = slug(p.Site)
	}
	if !trustDomain.MatchString(cmp.Or(p.TrustDomain, p.Site)) {
		return errors.New("--trust-domain: give a name in small ASCII letters and digits, such as hospital.example")
	}
	name, site, qualified := strings.Cut(text.NFC(p.Clinician), "@")
	if qualified && site != p.Site {
		return fmt.Errorf("--clinician: this hospital's people are NAME@%s, so give only the NAME", p.Site)
	}
	p.Clinician = name + "@" + p.Site
	if err := passwords.CheckID(p.Clinician); err != nil {
		return fmt.Errorf("--clinician: %w", err)
	}
	return nil
}
