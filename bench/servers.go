package main

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
)

// server is a process that answers over HTTP.
type server struct {
	*process
	name, address string
	tls           *tls.Config
	// logged counts the records in its log, once it has stopped. It is nil if it keeps none.
	logged func() (int, error)
	// answered is the number of decisions that it has given.
	answered int
}

var bareReply = []byte(`{"decision":{"allowed":false}}`)

// serveBare is the ceiling for a server on net/http: it reads a request, and does nothing with it.
func serveBare(address string) error {
	return http.ListenAndServe(address, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // The client reports any failure.
		w.Header().Set("Content-Type", jsonType)
		_, _ = w.Write(bareReply)
	}))
}

func (s *server) startBare() (err error) {
	s.process, s.address, err = serve(listening, func(address string) *exec.Cmd { return child("bare", address) })
	return err
}

// startOPA runs "opa run --server". Its decision log, if it has one, is written to a file and never synced.
func (s *server) startOPA(opa, policy, log string) (err error) {
	args := []string{"run", "--server", "--skip-version-check", "--log-level=error", "--optimize-store-for-read-speed", policy}
	if log != "" {
		args = append(args, "--set=decision_logs.plugin=file_logger", "--set=plugins.file_logger.max_size_mb=100000", "--set=plugins.file_logger.path="+log)
		s.logged = func() (int, error) {
			text, err := os.ReadFile(log)
			return bytes.Count(text, []byte(`"decision_id"`)), err
		}
	}
	s.process, s.address, err = serve(listening, func(address string) *exec.Cmd { return command(opa, append(args, "--addr="+address)...) })
	return err
}

// startWard runs "ward serve", in plain text unless it is secure, and on the embedded store unless it has a database.
func (s *server) startWard(ward, policy, data, database string, secure bool) (err error) {
	args, store := []string{"serve", policy, "--data", data}, []string{"--data", data}
	if database != "" {
		store = []string{"--database", database}
		args = append(args, store...)
	}
	if !secure {
		args = append(args, "--plaintext")
	} else if s.tls, err = agentTLS(ward, data); err != nil {
		return err
	}
	s.logged = func() (int, error) {
		var report struct{ Records int }
		err := outputJSON(command(ward, append([]string{"audit", "verify", "--json"}, store...)...), &report)
		return report.Records, err
	}
	s.process, s.address, err = serve(listening, func(address string) *exec.Cmd { return command(ward, append(args, "--listen", address)...) })
	return err
}

// agentDir holds the identity that a secure server has issued to the benchmark.
func agentDir(data string) string { return data + "-agent" }

func agentTLS(ward, data string) (*tls.Config, error) {
	dir := agentDir(data)
	if _, err := output(command(ward, "identity", "issue", "agent/bench", "--site", benchinput.Site, "--data", data, "--out", dir)); err != nil {
		return nil, err
	}
	source, err := identity.Load(dir)
	if err != nil {
		return nil, err
	}
	return tlsconfig.MTLSClientConfig(source, source, tlsconfig.AuthorizeID(identity.PDP(spiffeid.RequireTrustDomainFromString(benchinput.Site)))), nil
}

// audit stops a server, and wants a record in its log for each of its answers.
func (s *server) audit() (records int, err error) {
	if err := s.stop(); err != nil {
		return 0, err
	}
	if records, err = s.logged(); err == nil && records < s.answered {
		err = fmt.Errorf("it gave %d decisions, and its log has only %d records", s.answered, records)
	}
	return records, err
}
