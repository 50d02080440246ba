//go:build unix

package interop

import (
	"crypto/tls"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

var (
	kubectlCreate = regexp.MustCompile(`(?m)^kubectl -n ward create (?:secret generic|configmap) (\S+) --from-file=(\S+)`)
	wardCommand   = regexp.MustCompile(`(?m)^ward (.*)$`)
	kubectlExec   = regexp.MustCompile(`(?m)^kubectl -n ward exec ward-0 -- ward ([^>\n]*)`)
)

// followTheGuide runs the guide's ward commands in a folder, and returns what its kubectl commands would create.
func followTheGuide(t *testing.T, guide, dir string, ward wardtest.Ward) objects {
	inDir := strings.NewReplacer("--data ", "--data "+dir+"/", "--out ", "--out "+dir+"/")
	for _, command := range wardCommand.FindAllStringSubmatch(guide, -1) {
		ward.Run(t, 0, strings.Fields(inDir.Replace(command[1]))...)
	}
	namespace := objects{}
	for _, command := range kubectlCreate.FindAllStringSubmatch(guide, -1) {
		source := filepath.Join(dir, command[2])
		paths := []string{source}
		if testkit.Must(os.Stat(source)).IsDir() {
			paths = testkit.Must(filepath.Glob(source + "/*"))
		}
		namespace[command[1]] = map[string]string{}
		for _, path := range paths {
			namespace[command[1]][filepath.Base(path)] = read(path)
		}
	}
	return namespace
}

func TestReplicasRunAsTheManifestsSay(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	ward, database, dir, guide := wardtest.Build(t), pgtest.Start(t), t.TempDir(), read(root+"docs/kubernetes.md")
	check(t, os.CopyFS(dir+"/policy", os.DirFS(root+"examples/quickstart/policy")))
	write(t, dir+"/url", database.URL+"\n")
	namespace := followTheGuide(t, guide, dir, ward)

	var set statefulSet
	check(t, yaml.Unmarshal([]byte(read(root+"deploy/kubernetes/ward.yaml")), &set))
	var pods []*pod
	for range set.Spec.Replicas {
		pods = append(pods, newPod(t, ward, set, namespace))
	}
	for _, p := range pods {
		p.start()
	}
	for _, p := range pods {
		p.awaitReady()
	}
	first, last := pods[0], pods[len(pods)-1]

	// The guide's last command prints a token, which is used at another replica.
	var printed string
	for _, command := range kubectlExec.FindAllStringSubmatch(guide, -1) {
		printed = first.exec(strings.Fields(command[1])...)
	}
	write(t, dir+"/token", regexp.MustCompile(`ward1_\S+`).FindString(printed))
	ward.Run(t, 0, "identity", "enrol", "--token-file", dir+"/token", "--server", last.addresses["public"], "--out", dir+"/records")
	agent := testkit.Must(identity.Load(dir + "/records"))

	const request = `{"subject": {"id": "ada@general"}, "operation": "read", "context": {"purpose": "treatment"},
		"resource": {"type": "record", "id": "r1", "attributes": {"physician": "ada@general", "withdrawn": false}}}`
	allAnswer := func(part string) {
		t.Helper()
		for _, p := range pods {
			asker := newCaller(t, p.addresses["api"], agent)
			wardtest.Eventually(t, part, func() bool {
				reply, body := asker.post(t, checkPath, request)
				if reply.StatusCode != http.StatusOK {
					t.Fatal(body)
				}
				wantServiceName(t, reply.TLS)
				return strings.Contains(body, part)
			})
			asker.CloseIdleConnections()
		}
	}
	deliver := func() {
		for _, p := range pods {
			p.project(namespace)
		}
	}
	allAnswer(`"allowed":true`)
	namespace["ward-site-rules"]["pause.hcl"] = "policy_set \"pause\" {\n  deny \"ada\" { roles = [\"clinician\"] }\n}\n"
	deliver()
	allAnswer(`"rule":"local/pause/ada"`)
	delete(namespace["ward-site-rules"], "pause.hcl")
	deliver()
	allAnswer(`"allowed":true`)

	// A replica that is replaced leaves the Service before it stops answering, and keeps its key.
	check(t, last.server.Process.Signal(syscall.SIGTERM))
	wardtest.Eventually(t, "the replica to be unready", func() bool { return !last.passes(last.Readiness) })
	check(t, last.server.Wait())
	last.start()
	last.awaitReady()
	allAnswer(`"allowed":true`)
	first.exec("audit", "verify")

	database.Crash()
	wardtest.Eventually(t, "the replica to be unready", func() bool { return !first.passes(first.Readiness) })
	if !first.passes(first.Liveness) {
		t.Error("a replica would be restarted for the loss of its database")
	}
	for _, p := range pods {
		if log := p.log.String(); strings.Contains(log, "are no settings") {
			t.Error(log)
		}
	}
}

func wantServiceName(t *testing.T, connection *tls.ConnectionState) {
	t.Helper()
	check(t, connection.PeerCertificates[0].VerifyHostname("ward.ward.svc"))
}
