//go:build unix

package main_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// TestNetworkCommands runs the real binary, as a user would.
func TestNetworkCommands(t *testing.T) {
	testkit.SkipUnderRace(t)
	bin := filepath.Dir(string(wardtest.Build(t)))
	for name, test := range map[string]func(*shell){
		"the manual": testServingAsDocumented,
		"identities": testIdentitiesOfARunningServer,
		"plaintext":  testPlaintextWithGrants,
		"refusals":   testServeAndIssueRefusals,
		"demo":       testDemoRunsTwice,

		"settings":   testSettings,
		"password":   testThePasswordStaysHidden,
		"start-up":   testSignalsDuringStartUp,
		"stderr":     testNobodyReadsStandardError,
		"ignored":    testIgnoredAttributes,
		"drain":      testDrainUnderLoad,
		"container":  testTheContainer,
		"systemd":    testTheSystemdUnit,
		"idle grant": testAGrantThatCanLendNothingIsMadeAndSaysSo,
		"backup":     testBackupAndRestore,
		"PostgreSQL": testReplicasAndTheirBackup,
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
			defer cancel()
			sh := &shell{T: t, ctx: ctx, bin: bin, dir: t.TempDir()}
			for _, name := range []string{"examples", "deploy"} {
				if err := os.Symlink(testkit.Must(filepath.Abs("../../"+name)), filepath.Join(sh.dir, name)); err != nil {
					t.Fatal(err)
				}
			}
			test(sh)
		})
	}
}

// shell runs command lines in a folder that holds only examples/ and deploy/.
type shell struct {
	*testing.T
	ctx      context.Context
	bin, dir string
	env      []string
}

func (sh *shell) command(line string) *exec.Cmd {
	cmd := exec.CommandContext(sh.ctx, "sh", "-c", "exec "+line)
	cmd.Dir, cmd.Env = sh.dir, append(os.Environ(), "PATH="+sh.bin+":"+os.Getenv("PATH"), "NO_PROXY=*", "no_proxy=*")
	cmd.Env = append(cmd.Env, sh.env...)
	return cmd
}

// run wants an exit status, and words in the output.
func (sh *shell) run(line string, status int, words string) string {
	sh.Helper()
	cmd := sh.command(line)
	out, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(string(out), words) {
		sh.Errorf("%s\n%v, want status %d and %q in:\n%s", line, cmd.ProcessState, status, words, out)
	}
	return string(out)
}

// process is a server that a shell has started.
type process struct {
	sh  *shell
	cmd *exec.Cmd
	log testkit.Buffer
}

func (sh *shell) start(line string) *process {
	p := &process{sh: sh, cmd: sh.command(line)}
	p.cmd.Stderr = &p.log
	if err := p.cmd.Start(); err != nil {
		sh.Fatal(err)
	}
	return p
}

// await returns the last group of a pattern, once the log has it.
func (p *process) await(pattern string) string {
	p.sh.Helper()
	var match []string
	came := wardtest.Await(func() bool {
		log := p.log.String()
		if match = regexp.MustCompile(pattern).FindStringSubmatch(log); match == nil && strings.Contains("\n"+log, "\nward: ") {
			p.sh.Fatalf("%v failed:\n%s", p.cmd, log)
		}
		return match != nil
	})
	if !came {
		p.sh.Fatalf("gave up waiting for %s in:\n%s", pattern, &p.log)
	}
	return match[len(match)-1]
}

// bound returns the address or the probes that the server has logged, in either format.
func (p *process) bound(key string) string {
	return p.await(`listening.*\b` + key + `\W+(127\.0\.0\.1:\d+)\D`)
}

func (p *process) stop(signal os.Signal) {
	p.cmd.Process.Signal(signal)
	p.wantCleanExit()
}

func (p *process) wantCleanExit() {
	if err := p.cmd.Wait(); err != nil || !strings.Contains(p.log.String(), "stopped") {
		p.sh.Errorf("the server ended with %v:\n%s", err, p.log.String())
	}
}

// serve starts a server, and learns its port from its log.
func (sh *shell) serve(line string) (port string, stop func(os.Signal)) {
	p := sh.start(line)
	return p.await(`msg=listening address=127\.0\.0\.1:(\d+) `), p.stop
}

// documented returns the lines of the one sh block on a page that has the words.
func (sh *shell) documented(page, words string) []string {
	for _, block := range codeBlocks("../../docs/"+page, "sh") {
		if strings.Contains(block, words) {
			return strings.Split(block, "\n")
		}
	}
	sh.Fatalf("%s has no commands with %q", page, words)
	return nil
}

func (sh *shell) save(name, content string) {
	sh.run("mkdir -p "+filepath.Dir(name), 0, "")
	saveIn(sh.T, sh.dir, name, content)
}

func codeBlocks(path, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)\n```").FindAllStringSubmatch(string(testkit.Must(os.ReadFile(path))), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

func testServingAsDocumented(sh *shell) {
	commands := codeBlocks("../../spec/api.md", "sh")
	issue, serve, _ := strings.Cut(commands[0], "\n")
	sh.run(issue, 0, "wrote spiffe://birmingham/agent/records to records")
	port, stop := sh.serve(strings.Replace(serve, ":8443", ":0", 1))
	defer stop(syscall.SIGTERM)
	if _, err := exec.LookPath("curl"); err != nil {
		sh.Skip("the rest needs curl")
	}
	curl := strings.Replace(commands[1], ":8443", ":"+port, 1)
	sh.run(curl, 0, `{"decision":{"allowed":true,`)

	exchange := codeBlocks("../../spec/api.md", "json")
	call, _, _ := strings.Cut(curl, " -d ")
	reply := sh.run(call+" --silent -d '"+exchange[0]+"'", 0, "")
	reply = regexp.MustCompile(`"(id|revision)":"[^"]+"`).ReplaceAllString(reply, `"$1":"…"`)
	var got, want any
	if json.Unmarshal([]byte(reply), &got) != nil || json.Unmarshal([]byte(exchange[1]), &want) != nil || !cmp.Equal(got, want) {
		sh.Errorf("the API's example is answered with %s", reply)
	}
}

const serveBirmingham = "ward serve examples/healthagents/policy --site birmingham --data data --listen 127.0.0.1:0"

// secondOpinion is allowed only through a grant.
var secondOpinion = access.Request{
	Subject:   access.Subject{ID: "pau@valencia", Organisation: "valencia", Attributes: access.Attributes{"member": true, "in_eea": true}},
	Resource:  access.Resource{Type: "case", ID: "c7", Attributes: access.Attributes{"visibility": "private", "physician": "ada@birmingham", "age": 54}},
	Operation: "read",
}

func (sh *shell) want(client *pep.Client, words string) {
	sh.Helper()
	decision, err := client.Check(sh.ctx, secondOpinion)
	if got := fmt.Sprint(decision.Reason, err); !strings.Contains(got, words) {
		sh.Errorf("got %s, want %s", got, words)
	}
}

func testIdentitiesOfARunningServer(sh *shell) {
	port, stop := sh.serve(serveBirmingham + " --trust-domain bham.example")
	defer stop(os.Interrupt)
	issue := func(name, flags string) {
		sh.run("ward identity issue "+name+" --site birmingham --out id "+flags, 0, "spiffe://bham.example/"+name)
	}
	issue("agent/a", "--data data")
	client := testkit.Must(pep.NewClient("127.0.0.1:"+port, pep.WithIdentity(testkit.Must(identity.Load(filepath.Join(sh.dir, "id")))), pep.WithTimeout(time.Minute)))
	defer client.Close()
	sh.want(client, "no_rule")

	issue("agent/a", "--data elsewhere --trust-domain bham.example")
	sh.want(client, "unknown authority")
	issue("admin/b", "--data data --ttl 1h")
	sh.want(client, "no_rule")
}

func testPlaintextWithGrants(sh *shell) {
	sh.run(`echo '[{"id": "g", "from": "ada@birmingham", "to": {"organisation": "valencia"}, "resource": {"type": "case", "id": "c7"},
		"operations": ["read"], "valid_until": "9999-01-01T00:00:00Z", "justification": "second opinion"}]' > grants.json`, 0, "")
	port, stop := sh.serve(serveBirmingham + " --plaintext --grants grants.json --listen " + wardtest.FreeAddress(sh))
	client := plainClient(sh.T, "127.0.0.1:"+port)
	sh.want(client, "delegated")
	sh.run(serveBirmingham+" --data other --listen 127.0.0.1:"+port, 2, "address already in use")
	sh.run(serveBirmingham, 2, "in use by another server")
	stop(syscall.SIGTERM)
	sh.want(client, "unavailable")

	_, stop = sh.serve("ward serve examples/guarded/policy --data only --listen 127.0.0.1:0")
	stop(syscall.SIGTERM)
}

func testServeAndIssueRefusals(sh *shell) {
	const issue = "ward identity issue agent/a --site birmingham --data data --out id"
	sh.run(serveBirmingham+" --plaintext --listen :0", 2, "needs a loopback address")
	sh.run(serveBirmingham+" --site leeds", 2, "leeds")
	sh.run(serveBirmingham+" --data ''", 2, "needs --data")
	sh.run(serveBirmingham+" --grants missing.json", 2, "missing.json")
	sh.run(issue+" --site 'St Mary'", 2, "--trust-domain")
	sh.run(strings.Replace(issue, "agent/a", "pdp", 1), 2, "agent/NAME or admin/NAME")
	sh.run("ward identity isue", 2, "unknown command")
	sh.run("mkdir broken", 0, "")
	sh.run("echo 'role {' > broken/policy.hcl", 0, "")
	sh.run("ward serve broken --data data --listen 127.0.0.1:0", 1, "policy.hcl")
	if _, err := os.Stat(filepath.Join(sh.dir, "data")); err == nil {
		sh.Error("a command that was refused made the data folder")
	}

	sh.run(issue, 0, "")
	sh.run(issue+" --ttl -1h", 2, "too short")
	sh.run(serveBirmingham+" --site valencia", 2, `belongs to site "birmingham"`)
	sh.run(serveBirmingham+" --trust-domain other", 2, `belongs to trust domain "birmingham"`)
	sh.run("echo > data/identity/authority.json", 0, "")
	sh.run(serveBirmingham, 2, "is damaged")
}

func testDemoRunsTwice(sh *shell) {
	sh.dir = sh.TempDir()
	const story = "All 17 steps went as"
	sh.run("env TMPDIR=. TZ=Pacific/Auckland ward demo", 0, story)
	if left := testkit.Must(os.ReadDir(sh.dir)); len(left) > 0 {
		sh.Errorf("the demo left %v behind", left)
	}
	sh.run("ward demo --data kept", 0, story)
	first := testkit.Must(os.ReadFile(filepath.Join(sh.dir, "kept/valencia/identity/authority.json")))
	sh.run("ward demo --data kept", 0, story)
	sh.run("cat kept/valencia/identity/authority.json", 0, string(first))
}
