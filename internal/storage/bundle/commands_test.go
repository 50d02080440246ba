//go:build unix

package bundle_test

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

const policyRecords = " --kind policy_loaded --kind policy_refused"

func TestTheCommands(t *testing.T) {
	testkit.SkipUnderRace(t)
	ward := wardtest.Build(t)
	// It sets the environment, so it runs alone.
	t.Run("a URL", func(t *testing.T) { followsAURL(newNetwork(t, ward)) })
	for name, test := range map[string]func(*network){
		"build": builds, "authors": servesAuthors, "bad bundles": refusesBadBundles, "two layers": letsEachLayerWait,
		"restarts": restarts, "rotation": rotatesKeys, "a failing disk": waitsForTheDisk, "replicas": replicates,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newNetwork(t, ward))
		})
	}
}

func testOf(site, subject string) string {
	return fmt.Sprintf(`test "of %s" {
  %s
  request {
    subject   = { id = %[1]q }
    resource  = { type = "record", id = "r" }
    operation = "read"
  }
  expect { allowed = true }
}
`, subject, site)
}

func builds(n *network) {
	const build = "bundle build @centre --key @key --serial 010 --out @bundle"
	n.write("centre/global/all.hcl", schema+permit("ada"))
	n.run(0, build, "has no tests", "serial 10")
	n.run(0, "bundle show @bundle", "serial     10", "NOT CHECKED", "global/all.hcl")
	n.run(0, "bundle show @bundle --key @key.pub --json", `"verified":true`)
	n.run(0, "bundle keygen --out @other")
	n.run(1, "bundle show @bundle --key @other.pub", "not trusted")
	n.run(0, build+" --serial 9", "will refuse this one")
	n.run(2, build+" --serial 0", "from 1 to")
	n.run(2, build+" --out @key", "never overwritten")

	n.write("centre/global/a.test.hcl", testOf("", "ada"))
	n.write("centre/b.test.hcl", testOf(`site = "home"`, "ada"))
	n.run(0, build, "1 file, 2 tests passed")
	n.run(0, "test @centre", "2 passed")
	good := n.read("bundle")
	n.write("centre/b.test.hcl", testOf(`site = "home"`, "bob"))
	n.run(1, build, "FAIL  of bob", "nothing was signed")
	n.write("centre/global/bad.hcl", "role {")
	n.run(1, build, "bad.hcl:1", "nothing was signed")
	if n.remove("centre/global/bad.hcl"); n.read("bundle") != good {
		n.Error("a failed build changed the bundle")
	}

	// A test runs at the site that it names. No other site can stop a build.
	n.remove("centre/global/a.test.hcl")
	n.write("centre/sites/home/a.hcl", permit("bob")+`user "bob" {}`)
	n.write("centre/sites/home/a.test.hcl", testOf("", "eve"))
	n.write("centre/sites/away/a.hcl", "role {")
	n.write("centre/sites/away/a.test.hcl", "test {")
	n.run(0, build, "1 test passed", `site "away" would refuse`)
	if strings.Contains(n.read("bundle"), "bob") {
		n.Error("a site's file is in the bundle")
	}
	n.remove("centre/global")
	n.run(1, build, "no global layer")

	n.write("flat/all.hcl", schema)
	const flat = "bundle build @flat --key @key --serial 1 --out @flat.bundle"
	n.run(0, flat)
	n.run(0, "bundle show @flat.bundle", "global/all.hcl")
	n.write("flat/users.hcl", `user "ada" {}`)
	n.run(1, flat, "cannot be global")
	n.remove("flat/users.hcl")
	n.write("flat/policy/sites/home/a.hcl", permit("bob"))
	n.run(1, flat, "looks like a site's file")
}

func servesAuthors(n *network) {
	n.publish("key", 1, permit("ada"))
	n.write("own/sites/home/a.hcl", permit("bob"))
	n.write("own/sites/home/a.test.hcl", testOf("", "ada"))
	n.write("own/global/stale.hcl", permit("eve"))
	const ignored = "this folder is ignored"
	n.run(0, "check @own "+fromFile, "1 site, 2 rules, 1 test", ignored)
	n.run(0, "test @own "+fromFile, "1 passed", ignored)
	n.run(0, "compile @own "+fromFile, "global/s/ada", "local/s/bob", ignored)
	n.run(0, "dry-run @own --subject eve --operation read --resource record/r --expect deny "+fromFile)
	n.run(2, "check @own --global @bundle", "needs --global-key")
	n.run(2, "check @own --global-key @key.pub", "needs --global")
	n.run(2, "check @own/global "+fromFile, "no folder sites/ID")
	n.serve(fromFile)
	n.await("ada", "eve")
	n.want(n.server.Log.String(), ignored)
}

func refusesBadBundles(n *network) {
	n.run(0, "bundle keygen --out @other")
	older, twin, forged := n.publish("key", 1, permit("eve")), n.publish("key", 2, permit("eve")), n.publish("other", 9, permit("eve"))
	good := n.publish("key", 2, permit("ada"))
	n.serve(fromFile)
	bad := [][2]string{
		{older, "is older"}, {twin, "another bundle with serial 2"}, {forged, "not trusted"},
		{strings.ReplaceAll(good, "ada", "eve"), "damaged or forged"}, {good[:len(good)/2], "cut short"}, {"", "64 MiB"},
	}
	for i, test := range bad {
		if n.write("next", test[0]); test[0] == "" {
			testkit.Must(0, os.Truncate(n.path("next"), 1<<30))
		}
		testkit.Must(0, os.Rename(n.path("next"), n.path("bundle")))
		n.awaitMetric(fmt.Sprint("ward_policy_refusals_total ", i+1))
		n.awaitMetric("ward_global_refused 1")
		n.run(1, "status --data @data", test[1], "serial 2, built")
		n.want(n.server.Log.String(), test[1])
		n.await("ada", "eve")
	}
	// Neither a reload nor an edit repeats the refusal, or clears it.
	testkit.Must(0, n.server.Signal(syscall.SIGHUP))
	n.write("own/sites/home/a.hcl", permit("bob"))
	n.await("bob", "eve")
	n.run(1, "status --data @data", "64 MiB")
	n.write("bundle", good)
	n.awaitMetric("ward_policy_refused 0")
	n.publish("key", 3, permit("kim"))
	n.await("kim", "ada")
	log := n.run(0, "audit list --data @data --json"+policyRecords, "global bundle serial 2,", "global bundle serial 3,")
	if got := strings.Count(log, `"policy_refused"`); got != len(bad) {
		n.Errorf("%d refusals are on record, want %d:\n%s", got, len(bad), log)
	}
	if loads, named := strings.Count(log, `"policy_loaded"`), strings.Count(log, "global bundle serial"); loads != named {
		n.Errorf("%d loads are on record, and %d name their bundle:\n%s", loads, named, log)
	}
	n.run(0, "audit verify --data @data")
}

func letsEachLayerWait(n *network) {
	const nurse, porter = "role \"nurse\" {}\n", "role \"porter\" {}\n"
	n.publish("key", 1, permit("ada"))
	n.write("own/sites/home/a.hcl", nurse)
	n.serve(fromFile)
	n.publish("key", 2, nurse+permit("kim"))
	n.awaitMetric("ward_global_refused 1")
	n.run(1, "status --data @data", "serial 2 does not fit", "a.hcl:1", "bundle-2/global/all.hcl")
	n.write("own/sites/home/a.hcl", permit("bob")+nurse)
	n.await("bob", "kim")
	n.awaitMetric("ward_policy_refusals_total 1")
	n.serve(fromFile)
	n.await("ada", "kim")
	n.run(1, "status --data @data", "does not fit")
	n.write("own/sites/home/a.hcl", permit("bob"))
	n.await("kim", "ada")
	n.run(0, "status --data @data", "serial 2")

	// A broken edit holds up no bundle.
	n.write("own/sites/home/a.hcl", "role {")
	n.awaitMetric("ward_policy_refused 1")
	n.publish("key", 3, permit("lee"))
	n.await("lee", "kim")
	n.await("bob")
	n.run(1, "status --data @data", "a.hcl:1", "serial 3")
	n.awaitMetric("ward_policy_refusals_total 2")

	// An edit that is ahead of the network is taken with the bundle that it needs.
	n.write("own/sites/home/a.hcl", permit("max")+`role "head" { inherits = ["porter"] }`)
	n.awaitMetric("ward_policy_refusals_total 3")
	n.await("lee", "kim", "max")
	n.publish("key", 4, porter)
	n.await("max", "bob", "lee")
	n.run(0, "status --data @data")
}

func restarts(n *network) {
	n.write("own/sites/home/a.hcl", permit("bob"))
	n.refusesToServe(2, fromFile, "never serves its own layer alone", "no such file")
	older := n.publish("key", 1, permit("eve"))
	n.publish("key", 2, permit("ada"))
	n.serve(fromFile)
	n.remove("bundle")
	n.serve(fromFile)
	n.await("ada")
	n.run(0, "status --data @data", "serial 2", " ago)", "has not answered since the start", "no such file")
	n.write("bundle", older)
	n.serve(fromFile)
	n.await("ada", "eve")
	n.run(1, "status --data @data", "is older")

	n.refusesToServe(2, "", "has followed a global bundle")
	n.write("data/global/bundle", strings.ReplaceAll(n.read("data/global/bundle"), "ada", "eve"))
	n.refusesToServe(2, fromFile, "is older", "damaged or forged")
	n.publish("key", 2, permit("ada"))
	n.serve(fromFile)
	n.await("ada", "eve")
}

func rotatesKeys(n *network) {
	n.run(0, "bundle keygen --out @new")
	n.write("ward.hcl", "global = \"bundle\"\nglobal_key = [\"key.pub\", \"new.pub\"]\n")
	n.publish("key", 5, permit("ada"))
	n.serve("--config @ward.hcl")

	// The flag withdraws the old key, and with it the kept bundle, but not its serial.
	const onlyNew = "--config @ward.hcl --global-key @new.pub"
	n.publish("new", 4, permit("eve"))
	n.refusesToServe(2, onlyNew, "older than serial 5", "not trusted")

	n.serve(fromFile + " --global-key @new.pub")
	n.publish("new", 5, permit("ada"))
	n.awaitMetric("ward_policy_refused 0")
	n.remove("bundle")
	n.serve(onlyNew)
	n.await("ada", "eve")
}

func waitsForTheDisk(n *network) {
	n.publish("key", 1, permit("ada"))
	n.serve(fromFile)
	n.remove("data/global")
	n.write("data/global", "a file in the way")
	n.publish("key", 2, permit("kim"))
	n.awaitMetric("ward_global_refused 1")
	n.write("own/sites/home/a.hcl", permit("bob"))
	n.await("bob", "kim")
	n.remove("data/global")
	n.await("kim", "ada")
	n.awaitMetric("ward_policy_refused 0")
}

func replicates(n *network) {
	database, other := " --database "+pgtest.Database(n), *n
	n.publish("key", 1, permit("ada"))
	n.serve(fromFile + database)
	other.serve(fromFile + database + " --data @second")
	n.publish("key", 2, permit("kim"))
	n.await("kim", "ada")
	other.await("kim", "ada")
	if log := n.run(0, "audit list --json"+policyRecords+database); strings.Count(log, "bundle serial 2,") != 2 {
		n.Errorf("want a record from each replica:\n%s", log)
	}

	// A new replica can neither do without the bundle nor go back to an older one.
	n.write("alone/sites/home/a.hcl", `role "nurse" {}`)
	n.run(2, "serve @alone --site home --listen 127.0.0.1:0 --data @third"+database, "replicas follow a global bundle")
	n.publish("key", 1, permit("ada"))
	n.refusesToServe(2, fromFile+database+" --data @third", "older than serial 2")
	pgtest.Exec(n, strings.Fields(database)[1], "UPDATE ward_state SET content = content::jsonb - 'global'")
	other.serve(fromFile + database + " --data @third")
	other.await("ada", "kim")
}

func followsAURL(n *network) {
	var hanging atomic.Bool
	source := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hanging.Load() {
			<-r.Context().Done()
		}
		http.ServeFile(w, r, n.path("bundle"))
	}))
	n.Cleanup(source.Close)
	n.write("ward.hcl", fmt.Sprintf("global = \"https://site:hush@%s/b?hush\"\n", source.Listener.Addr()))
	n.Setenv("WARD_GLOBAL_KEY", n.path("key.pub")+":"+n.path("key.pub"))
	n.publish("key", 1, permit("ada"))
	n.refusesToServe(2, "--config @ward.hcl", "certificate")
	n.refusesToServe(2, "--global http://"+source.Listener.Addr().String(), "https://")

	n.write("roots.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: source.Certificate().Raw})))
	n.Setenv("SSL_CERT_FILE", n.path("roots.pem"))
	n.serve("--config @ward.hcl --global-refresh 1h")
	n.publish("key", 2, permit("kim"))
	testkit.Must(0, n.server.Signal(syscall.SIGHUP))
	n.await("kim", "ada")

	n.serve("--config @ward.hcl --global-refresh 1s")
	n.publish("key", 3, permit("lee"))
	n.await("lee", "kim")
	n.remove("bundle")
	n.awaitMetric("ward_global_source_failing 1")
	if said := n.run(0, "status --data @data", "404", "last answered") + n.server.Log.String() + n.run(0, "audit list --data @data --json"+policyRecords); strings.Contains(said, "hush") {
		n.Errorf("the URL's secret is in:\n%s", said)
	}

	// A source that hangs holds up neither the start, nor an edit, nor the stop.
	hanging.Store(true)
	n.serve("--config @ward.hcl")
	n.write("own/sites/home/a.hcl", permit("bob"))
	n.await("bob", "kim")
	if status := n.server.End(syscall.SIGTERM); status != 0 {
		n.Errorf("the server exited with status %d", status)
	}
}
