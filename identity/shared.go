package identity

import (
	"fmt"
	"os"
)

// WithSharedFile names a copy of another data folder's identity/authority.json. A new folder takes
// that authority and makes none of its own, and a folder that has another is refused. The default,
// which "" also selects, is no such file.
func WithSharedFile(path string) Option {
	return func(o *options) { o.sharedFile = path }
}

// readShared returns nil if path is "". An empty domain matches any.
func readShared(path, site, domain string) (*Authority, error) {
	if path == "" {
		return nil, nil
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the site's authority: %w", err)
	}
	if err := checkVersion(path, content); err != nil {
		return nil, err
	}
	shared, err := parseAuthority(content)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%q is no exact copy of a data folder's %s/%s: %w", path, authorityFolder, authorityFile, err)
	case shared.site != site:
		return nil, fmt.Errorf("the authority in %q is that of site %q, not %q", path, shared.site, site)
	case domain != "" && domain != shared.domain.Name():
		return nil, fmt.Errorf("the authority in %q is that of trust domain %q, not %q", path, shared.domain, domain)
	}
	return shared, nil
}

// storeCopy leaves out issuedFolder, which would claim that the authority has issued no files elsewhere.
func (a *Authority) storeCopy(dir string) error {
	if err := a.storeOnce(dir); err != nil {
		return fmt.Errorf("cannot copy the site's authority to the data folder: %w", err)
	}
	return nil
}
