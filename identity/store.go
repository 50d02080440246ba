package identity

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/internal/support/files"
)

const (
	authorityFolder = "identity"
	authorityFile   = "authority.json"
	formatVersion   = 1
)

// storedAuthority is the content of authorityFile. The key and the certificate
// share one file so that they can never be out of step.
type storedAuthority struct {
	Version     int    `json:"version"`
	Site        string `json:"site"`
	TrustDomain string `json:"trust_domain"`
	Certificate string `json:"certificate"`
	Key         string `json:"key"`
}

// storeOnce makes dir, complete and with the given empty folders, unless another process has just
// done so. Renaming a folder onto one that has content fails, so exactly one racer wins.
func (a *Authority) storeOnce(dir string, folders ...string) error {
	pair := x509svid.SVID{Certificates: []*x509.Certificate{a.certificate}, PrivateKey: a.key}
	certificate, key, err := pair.Marshal()
	if err != nil {
		return err
	}
	content, err := json.MarshalIndent(storedAuthority{formatVersion, a.site, a.domain.Name(), string(certificate), string(key)}, "", "  ")
	if err != nil {
		return err
	}

	data := filepath.Dir(dir)
	if err := os.MkdirAll(data, privateFolder); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(data, "."+authorityFolder+"-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	for _, folder := range folders {
		if err := os.Mkdir(filepath.Join(draft, folder), privateFolder); err != nil {
			return err
		}
	}
	if err := files.Write(filepath.Join(draft, authorityFile), append(content, '\n'), privateFile); err != nil {
		return err
	}
	if err := os.Rename(draft, dir); err != nil {
		if _, statErr := os.Stat(dir); statErr != nil {
			return err
		}
	}
	return files.SyncFolder(data)
}

func readAuthority(dir string) (*Authority, error) {
	path := filepath.Join(dir, authorityFile)
	damaged := func(cause error) error {
		return fmt.Errorf("the authority in %q is damaged (%w): restore it from a backup, or move %q away and issue every identity again", path, cause, dir)
	}
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, damaged(errors.New("the file is missing"))
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the site's authority: %w", err)
	}

	if err := checkVersion(path, content); err != nil {
		return nil, err
	}
	authority, err := parseAuthority(content)
	if err != nil {
		return nil, damaged(err)
	}
	return authority, nil
}

// checkVersion reads only the version, since another may give the other fields other types.
func checkVersion(path string, content []byte) error {
	var head struct{ Version int }
	if json.Unmarshal(content, &head) == nil && head.Version > formatVersion {
		return fmt.Errorf("%q has format version %d and this Ward reads version %d: use a newer Ward", path, head.Version, formatVersion)
	}
	return nil
}

func parseAuthority(content []byte) (*Authority, error) {
	var stored storedAuthority
	if err := json.Unmarshal(content, &stored); err != nil {
		return nil, err
	}
	if stored.Version != formatVersion || stored.Site == "" {
		return nil, errors.New("it has no format version or no site")
	}
	pair, err := tls.X509KeyPair([]byte(stored.Certificate), []byte(stored.Key))
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(pair.Certificate[0])
	if err != nil {
		return nil, err
	}
	if err := certificate.CheckSignatureFrom(certificate); err != nil {
		return nil, err
	}
	id, err := x509svid.IDFromCert(certificate)
	if err != nil || id.TrustDomain().Name() != stored.TrustDomain {
		return nil, fmt.Errorf("its certificate is not for trust domain %q", stored.TrustDomain)
	}
	key, ok := pair.PrivateKey.(crypto.Signer)
	if !ok {
		return nil, errors.New("its key cannot sign")
	}
	return &Authority{site: stored.Site, domain: id.TrustDomain(), issuer: issuer{certificate, key}, now: time.Now}, nil
}
