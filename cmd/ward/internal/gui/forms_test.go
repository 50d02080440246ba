package gui_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func TestAnImportIsBoundedAndSaysWhatCameOfIt(t *testing.T) {
	_, page := birmingham(t)
	ada := page.signedIn("ada")
	ada.upload(strings.Repeat("x", 16<<20+100<<10)).has(http.StatusRequestEntityTooLarge, "too large")
	ada.upload("").has(http.StatusUnprocessableEntity, "no cases")
	ada.upload("id,age\nc1,30\nc1,31\n", "public", "on").has(http.StatusUnprocessableEntity, "same id as line 2", `name="public" checked`)
	ada.post("/import", "file=x").has(http.StatusBadRequest)
	ada.upload("ID;Name;Age\r\nc1;Chlo\xeb Madeup;30\r\nc7;Someone Else;31\r\nc2;No Age;\r\n").
		has(http.StatusOK, "Imported 2 cases.", "Chloë Madeup", "ids are taken", "unknown age", "Iris Example").lacks("Someone Else")
	ada.upload("id,age\nc2,61\n", "update", "on").has(http.StatusOK, "updated 1 case", ">61<")
	ada.upload("name,age\nNo Id,20\n", "prefix", "march-").has(http.StatusOK, "march-1")
}

func TestTheListIsPagedAndSearchedWithNoNameInAnAddressOrTheLog(t *testing.T) {
	s, page := birmingham(t)
	s.person("ada", hospital.Cohort("birmingham", 45)...)
	ada := page.signedIn("ada")
	ada.get("/").has(http.StatusOK, ">c7<", ">p19<", `id="next"`).lacks(">p20<", `id="previous"`)
	ada.get("/?page=2").has(http.StatusOK, ">p20<", ">p39<").lacks(">p19<")
	ada.get("/?page=3").has(http.StatusOK, ">p45<", `id="previous"`).lacks(`id="next"`)
	for _, odd := range []string{"1", "-1", "x"} {
		ada.get("/?page="+odd).has(http.StatusOK, ">c7<")
	}
	found := ada.post("/", "words=iris+example").has(http.StatusOK, ">c7<").lacks(">p1<")
	if found.Request.URL.RawQuery != "" {
		t.Errorf("the search ended at %s", found.Request.URL)
	}
	ada.get("/?page=3").has(http.StatusOK, ">c7<")
	ada.get("/case?id=c7").has(http.StatusOK, "<title>Case c7 · HealthAgents</title>")

	// Ben may see Ada's public cases, but only anonymised.
	ben := page.signedIn("ben")
	_, link, _ := strings.Cut(ben.post("/", "whose=all").has(http.StatusOK, "Anonymised patient").lacks("Example", "Madeup").body, `href="/case?pseudonym=`)
	pseudonym, _, _ := strings.Cut(link, `"`)
	ben.get("/case?pseudonym="+pseudonym).has(http.StatusOK, "Choline", "without the details that identify").lacks("Imaginary Street")

	check(t, s.StopAgent(agents.Petitioner))
	check(t, s.StopAgent(agents.YellowPages))
	ada.get("/").has(http.StatusServiceUnavailable, "not answering").lacks("127.0.0.1", "No case matches")
	check(t, s.StopPDP())
	ada.get("/case?id=c7").has(http.StatusServiceUnavailable, "not answering").lacks("Iris")
	if log := page.log.String(); !strings.Contains(log, "not answering") || strings.Contains(strings.ToLower(log), "iris") {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestMistakesInFormsAreNamedAndNothingTypedIsLost(t *testing.T) {
	s, page := birmingham(t)
	ada := page.signedIn("ada")
	const lend, mistaken = "/case/lend?id=c7", http.StatusUnprocessableEntity
	for _, c := range []struct {
		path, form string
		status     int
		words      []string
	}{
		{lend, "to=ben&may=read&days=soon&reason=cover", mistaken, []string{"number of days", `value="cover"`}},
		{lend, "to=ben&may=read&days=99999999999&reason=cover", mistaken, []string{"number of days"}},
		{lend, "to=ben&days=3&reason=cover", mistaken, []string{"Choose what"}},
		{lend, "to=ben&may=read&days=3&reason=+", mistaken, []string{"Say why"}},
		{lend, "to=ben&may=read&days=400&reason=cover", http.StatusForbidden, []string{"<p>A case can be lent for 90 days at most.</p>", `value="400"`}},
		{lend, "reason=" + strings.Repeat("x", 70<<10), http.StatusRequestEntityTooLarge, []string{"too long"}},
		{lend, "reason=%ff", http.StatusBadRequest, nil},
		{lend, "reason=%", http.StatusBadRequest, nil},
		{"/", "words=" + strings.Repeat("x", 1000), mistaken, []string{"too long"}},
		{"/case?id=c7", "", mistaken, []string{"at least one classifier", "Iris Example"}},
		{"/case?id=c7", "with=birmingham/gone", mistaken, []string{"no classifier"}},
		{"/case/diagnosis?id=c7", "finding=+", mistaken, []string{"no value"}},
		{"/case/diagnosis?id=c7", "finding=glioma&rated=x&score+x=9", mistaken, []string{"1 to 5", `value="glioma"`}},
		{"/emergency", "id=c7&reason=+", mistaken, []string{"what the emergency is"}},
	} {
		ada.post(c.path, c.form).has(c.status, c.words...)
	}
	// A case that is missing reads like one that is forbidden.
	ben := page.signedIn("ben")
	missing, forbidden := ben.get("/case?id=c0").has(http.StatusForbidden), ben.get("/case?id=c7").has(http.StatusForbidden)
	if strings.ReplaceAll(missing.body, "c0", "c7") != forbidden.body {
		t.Errorf("a missing case gives\n%s\nand a forbidden one\n%s", missing.body, forbidden.body)
	}
	for _, id := range []string{"%ff", "%00", "a/b/c", "/", strings.Repeat("x", 5000)} {
		if got := ada.get("/case?id=" + id); got.StatusCode/100 != 4 {
			t.Errorf("the id %.20s gives status %d:\n%s", id, got.StatusCode, got.body)
		}
	}
	record := testkit.Must(s.Desk.Load(s.person("ada"), &pb.ReadCaseRequest{Id: "c7"}))
	if record.Validated || record.Fields["diagnosis"] != "" {
		t.Errorf("the case is now %v", record)
	}
}

func TestALoanToAMistypedColleagueIsQuestioned(t *testing.T) {
	_, page := birmingham(t)
	ada := page.signedIn("ada")
	const lend, doubt = "/case/lend?id=c7", "Check the spelling"
	ada.post(lend, "to=ben&may=read&days=3&reason=cover").has(http.StatusOK, "Lent to ben@birmingham").lacks(doubt)
	ada.post(lend, "to=bne&may=read&days=3&reason=cover").has(http.StatusOK, doubt)
}

func TestABuildGoesOnWhileItsMakerDoesOtherThings(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	s := startSite(t, "birmingham", hospital.Config{Middleware: func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.HasSuffix(r.URL.Path, "/FollowBuild") {
				<-release
			}
			next.ServeHTTP(w, r)
		})
	}})
	s.person("ada", hospital.Cohort("birmingham", 30)...)
	ada := s.serve(listen(gui.Config{})).signedIn("ada")
	const form = "name=home-type&question=Diagnosis&scope=local&features=Choline,+lipids,"
	if running := ada.post("/build", form).has(http.StatusOK, "Building", "<progress"); running.Header.Get("Refresh") == "" {
		t.Error("the page of a running build does not reload")
	}
	ada.post("/build", form).has(http.StatusConflict, "still being built")
	ada.get("/classifiers").has(http.StatusOK, "none yet")
	close(release)
	check(t, hospital.Await(t.Context(), "the build", func() (bool, error) { return ada.get("/build/progress").Header.Get("Refresh") == "", nil }))
	ada.get("/build/progress").has(http.StatusOK, "is ready", `value="100"`)
	ada.get("/classifiers?question=diagnosis").has(http.StatusOK, "home-type", "20-49 from Birmingham")
	ada.get("/classifiers?question=grade").lacks("home-type")
}
