package trust

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"

	"github.com/wardpolicy/ward/pdp/internal/site"
)

// additions are Ward's members of a bundle's document. The standard has other
// readers ignore them.
type additions struct {
	Site    string       `json:"ward_site,omitempty"`
	Revoked []Revocation `json:"ward_revoked,omitempty"`
}

// published numbers what the endpoint serves, the same on every replica.
type published struct {
	Digest   string `json:"digest"`
	Sequence uint64 `json:"sequence"`
}

const kindPublished = "published"

// endpoint is a SPIFFE bundle endpoint of the https_spiffe profile.
type endpoint struct {
	*Registry
	hint time.Duration
	// renumbered is set once this server has served a number of its own choosing. A
	// store that was restored from a backup holds one that other sites have passed.
	renumbered atomic.Bool
}

func (e *endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	document, err := e.document(r.Context())
	if err != nil {
		http.Error(w, "the bundle is unavailable; try again", http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(document) // The reader has gone.
}

func (e *endpoint) document(ctx context.Context) ([]byte, error) {
	own, sequence, err := e.numbered(ctx)
	if err != nil {
		return nil, err
	}
	bundle := spiffebundle.FromX509Bundle(own.Bundle)
	bundle.SetRefreshHint(e.hint)
	bundle.SetSequenceNumber(sequence)
	standard, err := bundle.Marshal()
	if err != nil {
		return nil, err
	}
	added, err := json.Marshal(additions{own.ID, own.Revoked})
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, "%s,%s\n", standard[:len(standard)-1], added[1:]), nil
}

// numbered returns this site with the number of its bundle, both from one state.
func (e *endpoint) numbered(ctx context.Context) (own *Site, sequence uint64, err error) {
	look := func(v *View) (stored, wanted published, err error) {
		if own = v.Own(); own.Bundle == nil || own.Bundle.Empty() {
			return stored, wanted, errors.New("this site has no bundle")
		}
		_, err = v.state.Get(kindPublished, "bundle", &stored)
		digest := sha256.Sum256(fmt.Appendf(nil, "%s %v", Fingerprint(own.Bundle), own.Revoked))
		return stored, published{fmt.Sprintf("%x", digest), max(stored.Sequence+1, uint64(time.Now().UnixMilli()))}, err
	}
	view, err := e.View(ctx)
	if err != nil {
		return nil, 0, err
	}
	if stored, wanted, err := look(view); err != nil || stored.Digest == wanted.Digest && e.renumbered.Load() {
		return own, stored.Sequence, err
	}
	err = e.change(ctx, func(v *View) (site.Act, error) {
		_, wanted, err := look(v)
		sequence = wanted.Sequence
		if err != nil {
			return site.Act{}, err
		}
		return site.Act{}, v.state.Put(kindPublished, "bundle", wanted)
	})
	e.renumbered.Store(err == nil)
	return own, sequence, err
}
