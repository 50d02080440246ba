package identity

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/support/files"
)

const (
	svidFile   = "svid.pem"
	keyFile    = "svid_key.pem"
	bundleFile = "svid_bundle.pem"
)

// savedFiles are in the order in which they are replaced.
var savedFiles = []string{bundleFile, keyFile, svidFile}

// Load reads the identity that [Save] or "ward identity issue" wrote to a
// folder. The source follows the files as they are replaced. While they are
// missing, damaged or half replaced it keeps the last good identity, until that
// expires.
func Load(dir string) (Source, error) {
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	source := &folder{dir: absolute, now: time.Now}
	if _, _, err := source.current(); err != nil {
		return nil, err
	}
	return source, nil
}

type folder struct {
	dir string
	now func() time.Time

	mu     sync.Mutex
	files  []fs.FileInfo // As they were before svid and bundle were read.
	svid   *x509svid.SVID
	bundle *x509bundle.Bundle
}

func (f *folder) GetX509SVID() (*x509svid.SVID, error) {
	svid, _, err := f.current()
	return svid, err
}

func (f *folder) GetX509BundleForTrustDomain(domain spiffeid.TrustDomain) (*x509bundle.Bundle, error) {
	_, bundle, err := f.current()
	if err != nil {
		return nil, err
	}
	return bundle.GetX509BundleForTrustDomain(domain)
}

func (f *folder) current() (*x509svid.SVID, *x509bundle.Bundle, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.refresh()
	if f.svid != nil {
		expired := f.checkLive(f.svid)
		if expired == nil {
			return f.svid, f.bundle, nil
		}
		err = errors.Join(expired, err)
	}
	return nil, nil, fmt.Errorf("cannot use the identity in %q: %w", f.dir, err)
}

func (f *folder) refresh() error {
	found := make([]fs.FileInfo, len(savedFiles))
	for i, name := range savedFiles {
		found[i], _ = os.Stat(filepath.Join(f.dir, name)) // Reading it will say what is wrong.
	}
	if slices.EqualFunc(found, f.files, files.Unchanged) {
		return nil
	}
	err := f.read(func(name string) ([]byte, error) { return os.ReadFile(filepath.Join(f.dir, name)) })
	// A save may be under way, or a crash may have cut one short.
	if err != nil && f.read(func(name string) ([]byte, error) { return readStaged(f.dir, name) }) != nil {
		return err
	}
	f.files = found
	return nil
}

func (f *folder) read(readFile func(name string) ([]byte, error)) error {
	content := map[string][]byte{}
	for _, name := range slices.Backward(savedFiles) {
		var err error
		if content[name], err = readFile(name); err != nil {
			return err
		}
	}
	svid, err := x509svid.Parse(content[svidFile], content[keyFile])
	if err != nil {
		return fmt.Errorf("%s and %s: %w", svidFile, keyFile, err)
	}
	if err := f.checkLive(svid); err != nil {
		return err
	}
	bundle, err := x509bundle.Parse(svid.ID.TrustDomain(), content[bundleFile])
	if err != nil {
		return fmt.Errorf("%s: %w", bundleFile, err)
	}
	if _, _, err := x509svid.Verify(svid.Certificates, bundle, x509svid.WithTime(f.now())); err != nil {
		return fmt.Errorf("%s does not vouch for %s: %w", bundleFile, svidFile, err)
	}
	f.svid, f.bundle = svid, bundle
	return nil
}

func (f *folder) checkLive(svid *x509svid.SVID) error {
	if until := svid.Certificates[0].NotAfter; f.now().After(until) {
		return fmt.Errorf("%s expired at %s: issue it again, or enrol again", svid.ID, stamp(until))
	}
	return nil
}
