//go:build unix

package main_test

import (
	"debug/elf"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// directive returns the rest of the line that starts so, in a file of deploy/.
func (sh *shell) directive(file, start string) string {
	match := regexp.MustCompile(`(?m)^` + start + `(.*)$`).FindSubmatch(testkit.Must(os.ReadFile("../../deploy/" + file)))
	if match == nil {
		sh.Fatalf("%s has no %s", file, start)
	}
	return string(match[1])
}

// install lays out etc/ward as a deployment has it, and returns what puts a command's
// paths in the shell's folder, and its ports on loopback.
func (sh *shell) install(config string) (relocate func(string) string) {
	moved := strings.NewReplacer("/etc/ward", sh.dir+"/etc/ward", "/var/lib/ward", sh.dir+"/data", "/usr/local/bin", sh.bin)
	sh.save("etc/ward/ward.hcl", moved.Replace(string(testkit.Must(os.ReadFile("../../"+config)))))
	sh.run("ln -s ../../examples/healthagents/policy etc/ward/policy", 0, "")
	sh.env = strings.Fields(freePorts)
	return moved.Replace
}

func testTheContainer(sh *shell) {
	sh.wantIn(string(testkit.Must(os.ReadFile("../../go.mod"))), "\ngo "+sh.directive("Dockerfile", "FROM golang:")[:4])
	sh.bin = filepath.Join(sh.dir, "out")
	build := exec.CommandContext(sh.ctx, "sh", "-c", "CGO_ENABLED"+strings.ReplaceAll(sh.directive("Dockerfile", "RUN CGO_ENABLED"), "/out", sh.bin))
	build.Dir = "../.."
	if out, err := build.CombinedOutput(); err != nil {
		sh.Fatalf("%v\n%s", err, out)
	}
	if runtime.GOOS == "linux" {
		binary := testkit.Must(elf.Open(filepath.Join(sh.bin, "ward")))
		defer binary.Close()
		if binary.Section(".interp") != nil {
			sh.Error("the binary needs a loader, which the image lacks")
		}
	}

	var entry, arguments []string
	if json.Unmarshal([]byte(sh.directive("Dockerfile", "ENTRYPOINT ")), &entry) != nil || json.Unmarshal([]byte(sh.directive("Dockerfile", "CMD ")), &arguments) != nil {
		sh.Fatal("the entry point needs a shell, which the image lacks")
	}
	relocate := sh.install("deploy/" + strings.Fields(sh.directive("Dockerfile", `COPY \S+ deploy/`))[0])
	p := sh.start("env WARD_SITE=valencia " + relocate(strings.Join(append(entry, arguments...), " ")))
	sh.wantIn(get(p.bound("probes"), "/readyz"), "200 ok")
	p.stop(syscall.SIGTERM)
	sh.run("ward audit verify --data "+relocate(sh.directive("Dockerfile", "VOLUME ")), 0, "")
}

func testTheSystemdUnit(sh *shell) {
	if runtime.GOOS != "linux" {
		sh.Skip("systemd is Linux's")
	}
	relocate := sh.install("deploy/ward.hcl")
	address := &net.UnixAddr{Net: "unixgram", Name: filepath.Join(sh.dir, "notify")}
	manager := testkit.Must(net.ListenUnixgram(address.Net, address))
	defer manager.Close()
	p := sh.start("env NOTIFY_SOCKET=" + address.Name + " " + relocate(sh.directive("ward.service", "ExecStart=")))
	defer p.stop(syscall.SIGTERM)
	sh.wantIn(get(p.bound("probes"), "/readyz"), "200 ok")
	manager.SetDeadline(time.Now().Add(time.Minute))
	notice := make([]byte, 100)
	sh.wantIn(string(notice[:testkit.Must(manager.Read(notice))]), "READY=1")

	sh.env = append(sh.env, "MAINPID="+strconv.Itoa(p.cmd.Process.Pid))
	// The shell's own kill, since not every system that runs the tests has the program.
	sh.run("sh -c '"+strings.TrimPrefix(sh.directive("ward.service", "ExecReload="), "/bin/")+"'", 0, "")
	p.await("the policy is unchanged")
}
