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

	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/passwords"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

var (
	forms = []string{"/", "/import", "/emergency", "/case?id=c7", "/case/diagnosis?id=c7", "/case/lend?id=c7", "/build"}
	pages = append([]string{"/case/history?id=c7", "/classifiers", "/build/progress"}, forms...)
)

// birmingham has Ada with one patient, and Ben with none.
func birmingham(t *testing.T) (site, *served) {
	t.Parallel()
	s := startSite(t, "birmingham", hospital.Config{})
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
	ada.get("/sign-in").has(http.StatusOK, "Iris Example")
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
