package gui_test

import (
	"bytes"
	"fmt"
	"mime/multipart"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp/server"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

var (
	forms = []string{"/", "/import", "/emergency", "/case?id=c7", "/case/diagnosis?id=c7", "/case/lend?id=c7", "/build"}
	pages = append([]string{"/case/history?id=c7", "/classifiers", "/build/progress"}, forms...)
)

// birmingham has Ada with one patient, and Ben with none.
func birmingham(t *testing.T) (site, *served) {
	t.Parallel()
	s := startSite(t, "birmingham", server.Config{})
	s.person("ada", iris())
	s.person("ben")
	return s, s.serve(listen(gui.Config{}))
}

// upload takes the form's other fields as names and values.
func (c *client) upload(content string, fields ...string) reply {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	fields = append(fields, "token", c.token)
	for i := 0; i < len(fields); i += 2 {
		check(c.t, form.WriteField(fields[i], fields[i+1]))
	}
	testkit.Must(fmt.Fprint(testkit.Must(form.CreateFormFile("file", "cases.csv")), content))
	check(c.t, form.Close())
	return c.send(http.MethodPost, "/import", &body, "Content-Type", form.FormDataContentType())
}

func TestThePageAnswersOnlyItsOwnSignedInBrowser(t *testing.T) {
	_, page := birmingham(t)
	ada, stranger := page.signedIn("ada"), page.client()
	for _, path := range pages {
		stranger.get(path).asksToSignIn()
		header := ada.get(path).has(http.StatusOK).Header
		policy := header.Get("Content-Security-Policy")
		if header.Get("Cache-Control") != "no-store" || header.Get("Referrer-Policy") != "same-origin" || strings.Contains(policy, "unsafe") ||
			!strings.HasPrefix(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") {
			t.Errorf("%s has the headers %v", path, header)
		}
		ada.get(path, "Host", "rebound.example", "Cookie", ada.cookie()).has(http.StatusForbidden, page.URL())
		ada.get(path, "Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "image").has(http.StatusForbidden, "Another site")
	}
	const change = "finding=forged&to=ben&may=read&days=1&reason=x&id=c7&name=x&question=diagnosis&scope=local"
	for _, path := range append([]string{"/sign-in", "/sign-out"}, forms...) {
		for _, from := range [][]string{{"Origin", "https://elsewhere.example"}, {"Origin", "null"}, {"Origin", "http://127.0.0.1:1"}, {"Sec-Fetch-Site", "same-site"}} {
			ada.post(path, change, from...).has(http.StatusForbidden, "Another site")
		}
	}
	ben := page.signedIn("ben")
	for _, path := range forms {
		stranger.post(path, change).asksToSignIn()
		for _, token := range []string{"", ben.token} {
			if path == "/import" {
				ada.upload("id\nforged\n", "token", token).has(http.StatusForbidden, "out of date")
			} else {
				ada.post(path, change+"&token="+token).has(http.StatusForbidden, "out of date")
			}
		}
	}
	ada.get("/").has(http.StatusOK, "Iris Example").lacks("forged", "Forged")
	ada.get("/case/lend?id=c7").has(http.StatusOK, "not lent it to anyone")
	ada.get("/static/../templates/layout.html").has(http.StatusNotFound)
	ada.get("/static/..%2ftemplates%2flayout.html").has(http.StatusNotFound)
}

func TestASessionIsANewCookieAndEnds(t *testing.T) {
	s, page := birmingham(t)
	ada := page.client()
	ada.post("/sign-in", "user=ada&password=wrong+horse").has(http.StatusForbidden, "The name or the password is wrong.").lacks("wrong horse")
	set := ada.signIn("ada").has(http.StatusOK, "Iris Example").lacks("eyJ").Request.Response.Cookies()
	if len(set) != 1 || !set[0].HttpOnly || set[0].SameSite != http.SameSiteStrictMode || set[0].MaxAge != 0 || len(set[0].Value) != 26 {
		t.Errorf("the cookies are %v", set)
	}
	isDead := func(cookie string) {
		t.Helper()
		page.client().get("/case?id=c7", "Cookie", cookie).asksToSignIn()
	}
	first := ada.cookie()
	page.client().get("/", "Cookie", first).has(http.StatusOK, "Iris Example")
	isDead(first + "; " + first)
	ada.signIn("ada")
	isDead(first)

	second := ada.cookie()
	ada.post("/sign-out", "").has(http.StatusOK, "You have signed out")
	isDead(second)

	ada.signIn("ada")
	for range 2 {
		page.clock.Advance(10 * time.Minute)
		ada.get("/").has(http.StatusOK, "Iris Example", `<noscript><meta http-equiv="refresh" content="900; url=/away">`)
	}
	// Neither of these is a sign that anyone is there.
	page.clock.Advance(10 * time.Minute)
	ada.get("/away").has(http.StatusOK, "This page was closed")
	ada.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	ada.get("/build/progress").has(http.StatusSeeOther, `"/build"`)
	ada.CheckRedirect = nil
	page.clock.Advance(5 * time.Minute)
	ada.get("/").has(http.StatusOK, "Your sign-in has ended").asksToSignIn()

	ada.signIn("ada").has(http.StatusOK, "Iris Example")
	check(t, passwords.Set(t.Context(), passwords.In(s.Data), "ada@birmingham", "another password"))
	ada.get("/").asksToSignIn()
	isDead(ada.cookie())
}

func TestCliniciansAtOnceKeepTheirOwnSessions(t *testing.T) {
	s, page := birmingham(t)
	s.person("ben", hospital.Patient("c8", "Omar Invented", 40, hospital.Meningioma))
	patients := map[string]string{"ada": "Iris", "ben": "Omar"}
	var working sync.WaitGroup
	for _, pair := range [][2]string{{"ada", "ben"}, {"ben", "ada"}, {"ada", "ben"}, {"ben", "ada"}} {
		me, other := pair[0], pair[1]
		working.Go(func() {
			c := page.signedIn(me)
			for range 5 {
				c.post("/", "whose=all&words="+patients[me]).has(http.StatusOK, me+"@birmingham", "<bdi>"+patients[me]).lacks(other+"@", patients[other])
			}
		})
	}
	working.Wait()
}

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
