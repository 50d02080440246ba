package main

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

func TestThreeSitesInProcessesOfTheirOwn(t *testing.T) {
	ward, dir := wardtest.Build(t), t.TempDir()
	program, in := wardtest.Compile(t, "examples/sites", dir), func(site, name string) string { return filepath.Join(dir, site, name) }
	expect := func(want, input, program string, args ...string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Stdin = strings.NewReader(input)
		if out, err := cmd.CombinedOutput(); !strings.Contains(string(out), want) {
			t.Errorf("%q: got %s (%v), want %s", args, out, err, want)
		}
	}

	pdps := map[string]*wardtest.Server{}
	for _, site := range []string{"birmingham", "valencia", "barcelona"} {
		ward.Run(t, 0, "identity", "issue", records, "--site", site, "--data", in(site, "data"), "--out", in(site, "agent"))
		pdps[site] = ward.Serve(t, "policy", "--site", site, "--data", in(site, "data"), "--public-listen", "127.0.0.1:0")
	}
	for other, pdp := range pdps {
		printed, _ := ward.Run(t, 0, "trust", "fingerprint", "--data", in(other, "data"))
		fingerprint := regexp.MustCompile(`(\w{4}-){7}\w{4}`).FindString(printed)
		for site := range pdps {
			if site != other {
				ward.Run(t, 0, "trust", "add", other, "--data", in(site, "data"), "--url", pdp.Public, "--fingerprint", fingerprint, "--fact", "member=true")
			}
		}
	}
	command := func(name, site string, args ...string) []string {
		return append([]string{name, "--pdp", pdps[site].Address, "--identity", in(site, "agent")}, args...)
	}
	serve := func(site string, args ...string) string {
		cmd, log := exec.CommandContext(t.Context(), program, command("serve", site, append(args, "--listen", "127.0.0.1:0")...)...), new(testkit.Buffer)
		cmd.Stderr = log
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = cmd.Wait() }) // The context's end has killed it.
		serving := regexp.MustCompile(`serving records on (\S+)\n`)
		wardtest.Eventually(t, "the service to listen", func() bool { return serving.MatchString(log.String()) })
		return serving.FindStringSubmatch(log.String())[1]
	}
	valencia := serve("valencia", "--physician", "pau@valencia", "--forward", "barcelona="+serve("barcelona"))
	ask := func(want, input string, args ...string) {
		t.Helper()
		expect(want, input, program, command("ask", "birmingham", append(args, "--site", "valencia", "--at", valencia)...)...)
	}

	expect("set the password", "\uFEFFcorrect horse\r\n", string(ward), "user", "passwd", "ada@birmingham", "--data", in("birmingham", "data"))
	ask("\"glioma, grade 2\"\nrefused: \"access denied\"\n", "correct horse\nr1\nr2\n", "--user", "ada", "--record", "-")
	ask("meningioma", "correct horse\n", "--user", "ada", "--record", "r2", "--onward", "barcelona")
	ask("the name or the password is wrong", "incorrect horse\n", "--user", "ada")
	ask("access denied", "")
	expect("ada@birmingham  read  record/r2  global/records/physician  via spiffe://valencia/agent/records", "", string(ward), "audit", "list", "--data", in("barcelona", "data"))
}
