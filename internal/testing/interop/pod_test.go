//go:build unix

package interop

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// statefulSet is the part of the manifest that a pod is made from. The module tools/manifests checks the whole.
type statefulSet struct {
	Spec struct {
		Replicas int
		Template struct{ Spec podSpec }
		Claims   []struct{ Metadata struct{ Name string } } `yaml:"volumeClaimTemplates"`
	}
}

type podSpec struct {
	Security struct {
		User    uint32 `yaml:"runAsUser"`
		Group   uint32 `yaml:"runAsGroup"`
		FSGroup uint32 `yaml:"fsGroup"`
	} `yaml:"securityContext"`
	Containers []container
	Volumes    []struct {
		Name      string
		ConfigMap struct{ Name string } `yaml:"configMap"`
		Secret    struct {
			Name string      `yaml:"secretName"`
			Mode fs.FileMode `yaml:"defaultMode"`
		}
	}
}

type container struct {
	Args []string
	Env  []struct {
		Name, Value string
		From        struct {
			Secret struct{ Name, Key string } `yaml:"secretKeyRef"`
		} `yaml:"valueFrom"`
	}
	Ports []struct {
		Name   string
		Number int `yaml:"containerPort"`
	}
	Mounts []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
	Startup   probe `yaml:"startupProbe"`
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
}

type probe struct {
	Get struct{ Path, Port string } `yaml:"httpGet"`
}

// objects are a namespace's Secrets and ConfigMaps: the text of each key, by the object's name.
type objects map[string]map[string]string

// pod does what a kubelet would, in a folder that stands for the container's root. Where the test may,
// it confines the server to that folder, as the manifest's user. Only the volume of data is then writable.
type pod struct {
	*testing.T
	container
	spec     podSpec
	root     string
	confined bool
	// addresses stand for the container's ports, by name.
	addresses map[string]string
	variables []string

	server *exec.Cmd
	log    testkit.Buffer
}

const entryPoint = "/usr/local/bin/ward"

func newPod(t *testing.T, ward wardtest.Ward, set statefulSet, namespace objects) *pod {
	spec := set.Spec.Template.Spec
	p := &pod{T: t, spec: spec, container: spec.Containers[0], root: t.TempDir(), confined: true, addresses: map[string]string{}}
	check(t, os.MkdirAll(p.root+filepath.Dir(entryPoint), 0o755))
	check(t, os.Link(string(ward), p.root+entryPoint))
	if err := p.command("version").Run(); err != nil {
		t.Log("the pod is not confined, which needs root and a static binary:", err)
		p.confined = false
	}
	replaced := map[string]string{}
	for _, port := range p.Ports {
		p.addresses[port.Name] = wardtest.FreeAddress(t)
		replaced[fmt.Sprint(":", port.Number)] = p.addresses[port.Name]
	}
	for _, variable := range p.Env {
		value := variable.Value
		switch secret := variable.From.Secret; {
		case secret.Name != "":
			value = namespace[secret.Name][secret.Key]
		case strings.HasPrefix(value, ":"):
			value = replaced[value]
		case strings.HasPrefix(value, "/") && !p.confined:
			value = p.root + value
		}
		if value == "" {
			t.Fatalf("%s names no port of the container, or no key of a Secret", variable.Name)
		}
		p.variables = append(p.variables, variable.Name+"="+value)
	}
	for _, claim := range set.Spec.Claims {
		volume := p.mountOf(claim.Metadata.Name)
		check(t, os.MkdirAll(volume, 0o755))
		p.giveToGroup(volume, 0o775|fs.ModeSetgid)
	}
	p.project(namespace)
	return p
}

func (p *pod) mountOf(volume string) string {
	for _, mount := range p.Mounts {
		if mount.Name == volume {
			return p.root + mount.Path
		}
	}
	p.Fatal("nothing mounts", volume)
	return ""
}

func (p *pod) giveToGroup(path string, mode fs.FileMode) {
	if p.confined {
		check(p, os.Chown(path, 0, int(p.spec.Security.FSGroup)))
	}
	check(p, os.Chmod(path, mode))
}

// project brings the Secrets' and ConfigMaps' volumes up to date, in the kubelet's order: it writes a new
// hidden folder, swaps the link "..data", links the new keys, and removes the old keys and the old folder.
func (p *pod) project(namespace objects) {
	for _, volume := range p.spec.Volumes {
		keys, mode := namespace[volume.ConfigMap.Name], fs.FileMode(0o644)
		if volume.Secret.Name != "" {
			keys, mode = namespace[volume.Secret.Name], volume.Secret.Mode
		}
		mount, version := p.mountOf(volume.Name), time.Now().Format("..2006_01_02_15_04_05.000000000")
		for key, text := range keys {
			write(p, filepath.Join(mount, version, key), text)
			p.giveToGroup(filepath.Join(mount, version, key), mode)
		}
		check(p, os.Symlink(version, mount+"/..data_tmp"))
		check(p, os.Rename(mount+"/..data_tmp", mount+"/..data"))
		for key := range keys {
			if err := os.Symlink("..data/"+key, filepath.Join(mount, key)); !os.IsExist(err) {
				check(p, err)
			}
		}
		for _, entry := range testkit.Must(os.ReadDir(mount)) {
			if _, isKey := keys[entry.Name()]; !isKey && entry.Name() != "..data" && entry.Name() != version {
				check(p, os.RemoveAll(filepath.Join(mount, entry.Name())))
			}
		}
	}
}

// command is as "kubectl exec" runs it, with the container's variables.
func (p *pod) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(p.Context(), 10*time.Minute)
	p.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, p.root+entryPoint, args...)
	cmd.Env = append([]string{"HOME=/"}, p.variables...)
	if security := p.spec.Security; p.confined {
		cmd.Path, cmd.Dir = entryPoint, "/"
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Chroot: p.root, Credential: &syscall.Credential{Uid: security.User, Gid: security.Group, Groups: []uint32{security.FSGroup}},
		}
	}
	return cmd
}

func (p *pod) exec(args ...string) string {
	p.Helper()
	out, err := p.command(args...).CombinedOutput()
	if err != nil {
		p.Fatalf("ward %q: %v\n%s", args, err, out)
	}
	return string(out)
}

func (p *pod) start() {
	server := p.command(p.Args...)
	p.server, server.Stderr = server, &p.log
	check(p, server.Start())
	p.Cleanup(func() {
		_ = server.Wait() // The context has killed it.
		if p.Failed() {
			p.Log(p.log.String())
		}
	})
}

func (p *pod) passes(probe probe) bool {
	address, known := p.addresses[probe.Get.Port]
	if !known || strings.HasPrefix(p.log.String(), "ward: ") {
		p.Fatalf("the port %q cannot be probed", probe.Get.Port)
	}
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get("http://" + address + probe.Get.Path)
	if err != nil {
		return false
	}
	reply.Body.Close()
	return reply.StatusCode == http.StatusOK
}

func (p *pod) awaitReady() {
	wardtest.Eventually(p, "the probes to pass", func() bool { return p.passes(p.Startup) && p.passes(p.Liveness) && p.passes(p.Readiness) })
}
