//go:build unix

package main_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// get returns the status and the body, or the error.
func get(address, path string) string {
	reply, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + address + path)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	return fmt.Sprintf("%d %s", reply.StatusCode, testkit.Must(io.ReadAll(reply.Body)))
}

func (sh *shell) wantIn(got string, parts ...string) {
	sh.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			sh.Errorf("no %q in:\n%.2000s", part, got)
		}
	}
}

const freePorts = "WARD_LISTEN=127.0.0.1:0 WARD_PROBE_LISTEN=127.0.0.1:0"

func testSettings(sh *shell) {
	manual := string(testkit.Must(os.ReadFile("../../spec/server.md")))
	for _, flag := range regexp.MustCompile(`(?m)^ {6}(--[a-z-]+)`).FindAllStringSubmatch(sh.run("ward serve --help", 0, "--config"), -1) {
		if !regexp.MustCompile("(?m)^\\| [^|]*`" + flag[1] + "[ `]").MatchString(manual) {
			sh.Errorf("the table of settings lacks %s", flag[1])
		}
	}

	sh.save("ward.hcl", codeBlocks("../../docs/serving.md", "hcl")[0])
	p := sh.start("env " + freePorts + " WARD_LOG_FORMAT=json WARD_LOG_LEVEL=error WARD_PORT=1 " + sh.documented("serving.md", "--config")[0] + " --log-level info")
	sh.wantIn(get(p.bound("probes"), "/metrics"), "ward_requests_in_flight_limit 256\n", `site="birmingham"`)
	sh.run("ward status --data data", 0, "birmingham")
	p.stop(syscall.SIGTERM)
	sh.wantIn(p.log.String(), `"msg":"listening","address":`, `"names":["WARD_PORT"]`)
	for line := range strings.Lines(p.log.String()) {
		if !json.Valid([]byte(line)) {
			sh.Errorf("this is not JSON: %s", line)
		}
	}

	// The folder on the command line beats the file's, and probes are off by default.
	sh.save("etc/ward.hcl", "policy = \"missing\"\ndata = \"state\"\nlisten = \"127.0.0.1:0\"")
	p = sh.start("env WARD_CONFIG=etc/ward.hcl ward serve examples/guarded/policy")
	p.bound("address")
	p.stop(syscall.SIGTERM)
	if strings.Contains(p.log.String(), "probes") {
		sh.Error(p.log.String())
	}
	sh.run("ls etc/state", 0, "grants.db")

	sh.run("ward serve --config etc/ward.hcl", 2, "etc/missing")
	sh.run("ward serve etc --config etc/ward.hcl", 2, "lies in the policy folder")
	sh.run("ward serve --data data", 2, "needs a policy folder")
	sh.run("ward serve a b", 2, "takes one policy folder")
	sh.run("ward serve a --policy b", 2, "takes one policy folder")
	sh.run(serveBirmingham+" --max-in-flight 0", 2, "a whole number from 1")
	sh.run("env WARD_PLAINTEXT=true "+serveBirmingham+" --listen :0", 2, "needs a loopback address")
}

func testThePasswordStaysHidden(sh *shell) {
	// It hangs up on everyone.
	database := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer database.Close()
	go func() {
		for conn, err := database.Accept(); err == nil; conn, err = database.Accept() {
			conn.Close()
		}
	}()
	url := "postgres://ward:hunter2@" + database.Addr().String() + "/ward"
	sh.save("ward.hcl", `databse = "`+url+`"`)
	outputs := []string{sh.run("env WARD_DATABASE="+url+" ward serve --database "+url+" --help", 0, "--database")}
	for line, words := range map[string]string{
		serveBirmingham + " --database " + url:                  "cannot use the database",
		serveBirmingham + " --database " + url + "?sslmode=yes": "URL is not valid",
		serveBirmingham + " -database=" + url:                   "unknown shorthand flag",
		serveBirmingham + " --listen " + url:                    "invalid argument",
		serveBirmingham + " --config ward.hcl":                  `did you mean "database"?`,
		"ward serve --data data " + url:                         "belongs in the setting database",
	} {
		outputs = append(outputs, sh.run(line, 2, words))
	}
	for _, output := range outputs {
		if strings.Contains(output, "hunter2") {
			sh.Error(output)
		}
	}
}
