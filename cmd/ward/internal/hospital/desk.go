package hospital

import (
	"context"
	"path/filepath"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/identity"
)

// DeskIn returns the folder that a hospital sets up in its data folder for "ward agent clinician".
func DeskIn(data string) string { return filepath.Join(data, "desk") }

// keepDesk points the desk at this run's addresses. Whoever is signed in there stays so.
func (h *Hospital) keepDesk() (err error) {
	desk := config.Desk{Site: h.Site, PDP: h.pdp.Address(), YellowPages: h.Address(), WorkloadAPI: h.Server.WorkloadAPI}
	if desk.WorkloadAPI == "" {
		if desk.Identity, err = filepath.Abs(h.Folder(agents.Clinician)); err != nil {
			return err
		}
		if err := h.keepSaved(agents.Clinician, desk.Identity); err != nil {
			return err
		}
	}
	if earlier, err := config.ReadDesk(DeskIn(h.Data)); err == nil {
		desk.Token = earlier.Token
	}
	return desk.Write(DeskIn(h.Data))
}

// keepSaved writes an identity to a folder for another process, and again whenever it changes.
func (h *Hospital) keepSaved(kind agents.Kind, dir string) error {
	source, err := h.identity(kind.Name())
	if err != nil {
		return err
	}
	var savedSVID *x509svid.SVID
	var savedBundle *x509bundle.Bundle
	save := func(context.Context) error {
		svid, err := source.GetX509SVID()
		if err != nil {
			return err
		}
		bundle, err := source.GetX509BundleForTrustDomain(svid.ID.TrustDomain())
		if err != nil || svid == savedSVID && bundle.Equal(savedBundle) {
			return err
		}
		if err := identity.Save(dir, svid, bundle); err != nil {
			return err
		}
		savedSVID, savedBundle = svid, bundle
		return nil
	}
	if err := save(h.intact); err != nil {
		return err
	}
	h.eachSecond("cannot renew the identity of the desk", save)
	return nil
}
