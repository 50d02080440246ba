package server_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
)

const quickstart = "../../examples/quickstart/policy"

func ExampleStart() {
	data, err := os.MkdirTemp("", "ward-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(data)

	running, err := server.Start(context.Background(), server.Config{Dir: quickstart, Data: data, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	defer running.Stop()
	fmt.Println("serving", running.Policy().Site())
	// Output: serving general
}

func TestAFaultyConfigIsNamed(t *testing.T) {
	policy, data := testkit.Must(pdp.Load(quickstart, "")), t.TempDir()
	for words, config := range map[string]server.Config{
		"needs a Data folder":           {Policy: policy},
		"either a Dir or a Policy":      {Data: data, Dir: quickstart, Policy: policy},
		"go with a Dir":                 {Data: data, Policy: policy, Site: "other"},
		"Global and GlobalKeys":         {Data: data, Dir: quickstart, Global: "bundle"},
		"must be at least a second":     {Data: data, Policy: policy, TrustRefresh: -1},
		"must be at least --svid-ttl":   {Data: data, Policy: policy, CANotice: time.Minute},
		"no scheme, port or final dot":  {Data: data, Policy: policy, DNSNames: []string{"pdp.example:8443"}},
		`"" is no host's name`:          {Data: data, Policy: policy, DNSNames: []string{""}},
		"write it in ASCII":             {Data: data, Policy: policy, DNSNames: []string{"hôpital.example"}},
		"cannot go with --workload-api": {Data: data, Policy: policy, DNSNames: []string{"pdp"}, WorkloadAPI: filepath.Join(data, "api.sock")},
		"needs a loopback address":      {Data: data, Policy: policy, Plaintext: true, Listen: ":0"},
	} {
		_, err := server.Start(t.Context(), config)
		testkit.WantError(t, err, words)
	}
}

func TestTheCertificateNamesTheService(t *testing.T) {
	names, data := []string{"pdp.example", "ward.hospital.svc", "192.0.2.7"}, t.TempDir()
	running := testkit.Must(server.Start(t.Context(), server.Config{Dir: quickstart, Data: data, Listen: "127.0.0.1:0", PublicListen: "127.0.0.1:0", DNSNames: names}))
	defer running.Stop()
	roots := x509.NewCertPool()
	roots.AddCert(testkit.Must(identity.Open(data, "general")).Bundle().X509Authorities()[0])
	for _, name := range append(names, "localhost", "other.example") {
		connection, err := tls.Dial("tcp", running.PublicAddress(), &tls.Config{RootCAs: roots, ServerName: name})
		if (err != nil) != (name == "other.example") {
			t.Errorf("%s: %v", name, err)
		}
		if err == nil {
			connection.Close()
		}
	}
}

func TestAFailedStartAndAStopBothReleaseTheDataFolder(t *testing.T) {
	taken := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	config := server.Config{Policy: testkit.Must(pdp.Load(quickstart, "")), Data: t.TempDir(), Listen: taken.Addr().String()}
	_, err := server.Start(t.Context(), config)
	testkit.WantError(t, err, "cannot listen")

	config.Listen = "127.0.0.1:0"
	for range 2 {
		starting, cancel := context.WithCancel(t.Context())
		running := testkit.Must(server.Start(starting, config))
		cancel()
		if announced := testkit.Must(store.ReadAnnouncement(config.Data)); announced.Address != running.Address() {
			t.Errorf("the server outlives the start's context at %s, and has announced %+v", running.Address(), announced)
		}
		if err := errors.Join(running.Wait(starting), running.Stop()); err != nil {
			t.Fatal(err)
		}
	}
}

func TestADatabaseIsMeasuredAgainstItsGivenSize(t *testing.T) {
	config := server.Config{Dir: quickstart, Data: t.TempDir(), Listen: "127.0.0.1:0", ProbeListen: wardtest.FreeAddress(t), DatabaseGB: 2}
	_, err := server.Start(t.Context(), config)
	testkit.WantError(t, err, "--database-gb needs --database")

	config.Database = pgtest.Database(t)
	running := testkit.Must(server.Start(t.Context(), config))
	defer running.Stop()
	reply := testkit.Must(http.Get("http://" + config.ProbeListen + "/metrics"))
	defer reply.Body.Close()
	scrape := string(testkit.Must(io.ReadAll(reply.Body)))
	// An empty database takes a few megabytes.
	for _, want := range []string{`size_bytes{disk="database"} 2e+09`, `free_bytes{disk="database"} 1.9`, `low{disk="database"} 0`} {
		if !strings.Contains(scrape, "\nward_disk_"+want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
}
