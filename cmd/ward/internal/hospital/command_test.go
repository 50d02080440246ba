//go:build unix

package hospital_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// founded is a hospital that "ward hospital init" has written, whose clinician is Ada.
type founded struct {
	terminal
	dir, data, address string
}

func found(t *testing.T, ward wardtest.Ward, site, moreSettings string) founded {
	dir := filepath.Join(t.TempDir(), site)
	data := filepath.Join(dir, "data")
	h := founded{terminal{t, ward, hospital.DeskIn(data)}, dir, data, wardtest.FreeAddress(t)}
	ward.Run(t, 0, "hospital", "init", dir, "--listen", wardtest.FreeAddress(t), "--public-listen", h.address, "--gui", wardtest.FreeAddress(t))
	h.write("hospital.hcl", string(testkit.Must(os.ReadFile(filepath.Join(dir, "hospital.hcl"))))+moreSettings)
	if printed, status := h.try(hospital.Password, "user", "passwd", "ada@"+site, "--data", data); status != 0 {
		t.Fatal(printed)
	}
	return h
}

func (h founded) write(name, content string) {
	if err := os.WriteFile(filepath.Join(h.dir, name), []byte(content), 0o600); err != nil {
		h.Fatal(err)
	}
}

// start returns once the hospital says that it is running.
func (h founded) start() *wardtest.Server {
	running := h.ward.Start(h, "hospital", "--config", filepath.Join(h.dir, "hospital.hcl"))
	wardtest.Eventually(h, "the hospital to run", func() bool { return strings.Contains(running.Out.String(), " is running\n") })
	return running
}

func (h founded) admin(status int, args ...string) string {
	h.Helper()
	stdout, stderr := h.ward.Run(h, status, append(args, "--data", h.data)...)
	return stdout + stderr
}

// signInOnPage wants a web page to greet a person once they have sent its form.
func signInOnPage(t *testing.T, page, name, site string) {
	t.Helper()
	form := url.Values{"user": {name}, "password": {hospital.Password}}
	request := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, page+"sign-in", strings.NewReader(form.Encode())))
	request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Origin": {strings.TrimSuffix(page, "/")}}
	reply := testkit.Must((&http.Client{Jar: testkit.Must(cookiejar.New(nil))}).Do(request))
	defer reply.Body.Close()
	if shown := string(testkit.Must(io.ReadAll(reply.Body))); reply.StatusCode != http.StatusOK || !strings.Contains(shown, name+"@"+site) {
		t.Errorf("%s answers %s with %s:\n%s", page, name, reply.Status, shown)
	}
}

func TestAHospitalRestartsWhereItWas(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	h := found(t, wardtest.Build(t), "leeds", "")
	first := h.start()
	h.clinician("login ada", 0, "signed in as ada@leeds")
	h.clinician("import "+filepath.Join(h.dir, "cases.csv"), 0, "imported 61 cases")
	h.clinician("train home diagnosis", 0, "built home")
	signInOnPage(t, regexp.MustCompile(`http://\S+`).FindString(first.Out.String()), "ada", "leeds")
	if status := h.admin(0, "status"); strings.Contains(status, "NO FACT") {
		t.Error(status)
	}
	if status := first.End(syscall.SIGTERM); status != 0 || regexp.MustCompile("level=ERROR|Iris").MatchString(first.Log.String()) {
		t.Errorf("it ended with status %d", status)
	}
	h.admin(0, "audit", "verify")

	// One agent that cannot start stops the whole.
	lock := flock.New(filepath.Join(h.data, "agents", "database", "database.db.lock"))
	testkit.Must(lock.TryLock())
	if _, stderr := h.ward.Run(t, 2, "hospital", "--config", filepath.Join(h.dir, "hospital.hcl")); !regexp.MustCompile("the database agent: .* is in use").MatchString(stderr) {
		t.Error(stderr)
	}
	lock.Unlock()

	second := h.start()
	if second.Address != first.Address || second.Out.String() != first.Out.String() {
		t.Errorf("it was at %s and said %s, and is at %s and says %s", first.Address, &first.Out, second.Address, &second.Out)
	}
	h.clinician("classify c7 diagnosis", 0, "\nglioblastoma ")
	h.write("policy/sites/leeds/closed.hcl", "policy_set \"closed\" {\n  deny \"stocktaking\" {}\n}\n")
	h.await("find", "stocktaking")

	callers := map[string]bool{}
	for line := range strings.Lines(h.admin(0, "audit", "list", "--kind", "all", "--json")) {
		var record audit.Record
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatal(err)
		}
		callers[record.Caller] = true
	}
	for _, kind := range append([]agents.Kind{agents.GUI}, hospital.Kinds...) {
		if !callers["spiffe://leeds/"+kind.Name()] {
			t.Errorf("the %s agent is not among the log's callers, %v", kind, callers)
		}
	}
	if changes := h.admin(0, "audit", "list", "--kind", string(audit.KindSiteChanged)); strings.Count(changes, "SITE_CHANGED") != 1 {
		t.Errorf("three starts should set the facts once:\n%s", changes)
	}
}

func TestAHospitalOutlastsItsCertificatesAndItsAuthority(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	h := found(t, wardtest.Build(t), "leeds", "svid_ttl = \"6s\"\n")
	h.start()
	h.await("login ada", "signed in")
	desk := testkit.Must(identity.Load(filepath.Join(h.data, "agents", "clinician")))
	time.Sleep(time.Until(testkit.Must(desk.GetX509SVID()).Certificates[0].NotAfter) + time.Second)
	h.await("import "+filepath.Join(h.dir, "cases.csv"), "imported")

	before := h.admin(0, "trust", "fingerprint")
	h.admin(0, "identity", "rotate", "--now")
	h.admin(0, "identity", "retire")
	if h.admin(0, "trust", "fingerprint") == before {
		t.Fatal("the authority is the same")
	}
	h.await("train home diagnosis --as ada", "built home|already")
	h.await("classify c7 diagnosis --as ada", "\nglioblastoma ")
}

func TestHospitalsJoinOnlyByFingerprint(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	ward := wardtest.Build(t)
	leeds, york := found(t, ward, "leeds", "interval = \"1h\"\n"), found(t, ward, "york", "interval = \"1h\"\ndatabase = \""+pgtest.Database(t)+"\"\n")
	leeds.start()
	york.start()
	fingerprint := func(h founded) string { return strings.TrimSpace(h.admin(0, "trust", "fingerprint")) }
	leeds.admin(2, "hospital", "join", "york", "--url", york.address)
	leeds.admin(2, "hospital", "join", "york", "--url", york.address, "--fingerprint", fingerprint(leeds))
	if listed := leeds.admin(0, "trust", "list"); strings.Contains(listed, "york") {
		t.Fatal(listed)
	}

	// Plain "trust add" joins them too, as soon as the forgotten fact is set as the status says.
	leeds.admin(0, "trust", "add", "york", "--url", york.address, "--fingerprint", fingerprint(york), "--fact", "member=true")
	york.admin(0, "trust", "add", "leeds", "--url", leeds.address, "--fingerprint", fingerprint(leeds), "--fact", "in_eea=true")
	status := york.admin(0, "status")
	mend := regexp.MustCompile(`ward (trust facts leeds member=true .*)`).FindStringSubmatch(status)
	if mend == nil || !strings.Contains(status, "audit log  postgres") {
		t.Fatal(status)
	}
	ward.Run(t, 0, strings.Fields(mend[1])...)
	for _, h := range []founded{leeds, york} {
		h.await("sites --as ada", `(?s)leeds .*york `)
	}
}
