//go:build unix

package workload_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/identity/workload"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/internal/testing/workloadapitest"
)

const spireServer = `
server {
  bind_address = "127.0.0.1"
  bind_port    = %[2]d
  socket_path  = "%[1]s/server.sock"
  trust_domain = "birmingham"
  data_dir     = "%[1]s/server"
}
plugins {
  DataStore "sql" {
    plugin_data {
      database_type     = "sqlite3"
      connection_string = "%[1]s/server.db"
    }
  }
  KeyManager "memory" { plugin_data {} }
  NodeAttestor "join_token" { plugin_data {} }
}`

const spireAgent = `
agent {
  server_address    = "127.0.0.1"
  server_port       = %[2]d
  socket_path       = "%[1]s/agent.sock"
  trust_domain      = "birmingham"
  trust_bundle_path = "%[1]s/bundle.pem"
  data_dir          = "%[1]s/agent"
}
plugins {
  KeyManager "memory" { plugin_data {} }
  NodeAttestor "join_token" { plugin_data {} }
  WorkloadAttestor "unix" { plugin_data {} }
}`

// startSPIRE registers the names for this user, and returns the Workload API's address.
func startSPIRE(t *testing.T, names ...string) string {
	dir, free := workloadapitest.ShortFolder(t), testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	free.Close()
	write := func(name, content string) string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	run := func(program, config string, args ...string) {
		var log testkit.Buffer
		path := write(program+".conf", fmt.Sprintf(config, dir, free.Addr().(*net.TCPAddr).Port))
		cmd := exec.CommandContext(t.Context(), program, append([]string{"run", "-config", path}, args...)...)
		cmd.Stdout, cmd.Stderr = &log, &log
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if _ = cmd.Wait(); t.Failed() { // The context has killed it.
				t.Log(log.String())
			}
		})
	}
	manage := func(args ...string) (string, error) {
		out, err := exec.CommandContext(t.Context(), "spire-server", append(args, "-socketPath", dir+"/server.sock")...).Output()
		return string(out), err
	}

	run("spire-server", spireServer)
	wardtest.Eventually(t, "SPIRE's server", func() bool { _, err := manage("healthcheck"); return err == nil })
	write("bundle.pem", testkit.Must(manage("bundle", "show")))
	const node = "spiffe://birmingham/node"
	token := strings.Fields(testkit.Must(manage("token", "generate", "-spiffeID", node)))[1]
	for _, name := range names {
		testkit.Must(manage("entry", "create", "-parentID", node, "-spiffeID", "spiffe://birmingham/"+name,
			"-selector", fmt.Sprint("unix:uid:", os.Getuid()), "-x509SVIDTTL", "30"))
	}
	run("spire-agent", spireAgent, "-joinToken", token)
	address := "unix://" + dir + "/agent.sock"
	for _, name := range names {
		wardtest.Eventually(t, "SPIRE's agent to offer "+name, func() bool {
			source, err := workload.Open(t.Context(), address, name)
			return err == nil && source.Close() == nil
		})
	}
	return address
}

func TestServingFromSPIRE(t *testing.T) {
	for _, program := range []string{"spire-server", "spire-agent"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skip(program, "is not on PATH")
		}
	}
	t.Parallel()
	ward, data := wardtest.Build(t), t.TempDir()
	address := startSPIRE(t, "pdp", "agent/records", "admin/ada")
	server := ward.Serve(t, policy, "--site", "birmingham", "--data", data, "--workload-api", address)
	source := open(t, address, "agent/records")
	ask := asker(t, server, source)

	// Answers go on until after both ends' first certificates have expired.
	expiry := testkit.Must(source.GetX509SVID()).Certificates[0].NotAfter
	if pdp := testkit.Must(open(t, address, "pdp").GetX509SVID()).Certificates[0].NotAfter; pdp.After(expiry) {
		expiry = pdp
	}
	for last := false; !last; time.Sleep(20 * time.Millisecond) {
		last = time.Now().After(expiry)
		if err := ask(); err != nil {
			t.Fatal(err)
		}
	}
	ward.Run(t, 0, "identity", "revoke", "agent/records", "--data", data)
	testkit.WantError(t, ask(), "revoked")
	ward.Run(t, 0, "status", "--data", data)
}
