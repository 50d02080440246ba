package gui_test

import (
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/gui"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/browsertest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func (s site) wantLogged(subject, operation, resource string, allowed bool) {
	s.t.Helper()
	for _, record := range testkit.Must(s.Decisions(s.t.Context(), audit.Filter{Resource: resource})) {
		if record.Request.Subject.ID == subject && record.Request.Operation == operation && record.Decision.Allowed == allowed {
			return
		}
	}
	s.t.Errorf("%s has no record that %s asked to %s %s, with allowed = %t", s.Site, subject, operation, resource, allowed)
}

// A new hospital joins, and its senior clinician goes from sign-in to rating with no pointer.
// Her junior then tries the same.
func TestFigure7InABrowserByKeyboardAndItsRefusedTwin(t *testing.T) {
	testkit.SkipUnderRace(t)
	t.Parallel()
	barcelona := startSite(t, "barcelona", hospital.Config{})
	nuria := barcelona.person("núria", hospital.Cohort("barcelona", 60)...)
	edinburgh := startSite(t, "edinburgh", hospital.Config{}, barcelona)
	moira := hospital.Patient("e1", "Moira Pretend", 61, hospital.Glioblastoma)
	isla := edinburgh.person("isla", append(hospital.Cohort("edinburgh", 36), moira)...)
	edinburgh.person("euan", hospital.Patient("e2", "Angus Invented", 47, hospital.Meningioma))
	b := edinburgh.serve(listen(gui.Config{})).browse()

	b.look("sign-in")
	b.Until(`document.activeElement.id`, "user")
	b.Press("isla")
	b.typeInto("#password", hospital.Password)
	b.activate("#sign-in")
	b.look("cases")
	b.typeInto("#words", "moira")
	b.activate("#search")
	b.activate("#cases a")
	b.Sees("h1", "Moira Pretend")
	b.Sees("#classify", "No classifier answers this question yet")
	b.activate("#to-build")
	b.typeInto("#name", "tumour-type")
	b.look("build")
	b.activate("#build")
	b.Sees("#build-state", "tumour-type is ready", "cases from Barcelona", "cases from Edinburgh", "round 10 of 10")
	b.Until(`document.readyState`, "complete")
	b.look("built")

	for name, features := range map[string][]string{"catalan-type": nil, "glioma-experimental": {"alanine"}, "lipids-only": {"lipids"}} {
		built := testkit.Must(barcelona.Desk.Train(nuria, &pb.BuildRequest{Name: name, Question: "diagnosis", Scope: pb.Scope_SCOPE_GLOBAL, Features: features}))
		check(t, edinburgh.AwaitClassifier(t.Context(), built.Classifier))
	}
	b.activate("#onward")
	b.look("ask")
	b.activate("#run")
	b.Sees("#verdict", "Glioblastoma", " 3")
	b.Sees("#answers", "tumour-type", "catalan-type", "lipids-only", "Not yet rated")
	b.Sees(".failed", "glioma-experimental", "does not allow this")
	b.Until(`[...document.querySelectorAll("#answers tbody tr")].every(row =>
		Math.abs(100 * row.querySelector("rect").getBoundingClientRect().width / row.querySelector("svg").getBoundingClientRect().width -
			row.querySelector(".bar-label strong").innerText.match(/\d+/)) < 1.5)`, "true")
	b.look("answers")

	b.activate("#to-record")
	b.typeInto("#finding", "Glioblastoma")
	for range 3 {
		b.TabTo(".rating input")
		b.Press(kb.ArrowLeft) // From "No rating" round to 5.
	}
	b.look("diagnosis")
	b.activate("#save")
	b.Sees("#notices", "The diagnosis is recorded, with 3 ratings", "tumour-type is kept, but does not count")
	b.Sees(".patient", "Confirmed")
	b.Sees("#record", "glioblastoma")
	b.Sees("#answers", "3.7 of 5", "1 rating")
	edinburgh.wantLogged("isla@edinburgh", "rate", "classifier/barcelona/catalan-type", true)
	b.activate("[href='/classifiers']")
	b.Sees("#classifiers", "catalan-type", "3.7 of 5")
	b.look("classifiers")
	if *screenshot != "" {
		b.open("/case?id=e1")
		b.Click("summary")
		b.Click("[value='barcelona/glioma-experimental']")
		b.follow("#run")
		b.Do(chromedp.EmulateViewport(1200, 900))
		b.save(*screenshot, chromedp.CaptureScreenshot())
	}

	b.switchTo("euan")
	b.open("/case?id=e1")
	b.Sees("#problem", "That is not allowed", "not open to you")
	if strings.Contains(b.Eval(`document.documentElement.outerHTML`), "Moira") {
		t.Error("the refusal names the patient")
	}
	b.look("refused")
	edinburgh.wantLogged("euan@edinburgh", "read", "case/e1", false)
	b.open("/build")
	b.Enter("name", "juniors")
	b.follow("#build")
	b.Sees("#problem", "That is not allowed")
	b.look("not-built")
	edinburgh.wantLogged("euan@edinburgh", "create", "classifier/juniors", false)
	b.open("/case?id=e2")
	b.follow("#run")
	b.Sees("#answers", "Meningioma")
	b.follow("#to-record")
	b.Enter("finding", "meningioma")
	b.Click("[name='score barcelona/catalan-type'][value='1']")
	b.follow("#save")
	b.Sees("#problem", "That is not allowed", "without ratings")
	b.Sees(".patient", "Awaiting diagnosis")
	b.look("not-rated")
	b.Click("[name='score barcelona/catalan-type'][value='']")
	b.follow("#save")
	b.Sees(".patient", "Confirmed")
	listed := agents.Listed(testkit.Must(edinburgh.Desk.Find(isla, "")), &pb.ClassifierRef{Site: "barcelona", Name: "catalan-type"})
	if listed.GetRatings() != 1 {
		t.Errorf("the classifier is listed as %v, want Isla's rating alone", listed)
	}
}

func TestAnUnattendedPageStopsShowingThePatient(t *testing.T) {
	testkit.SkipUnderRace(t)
	_, page := birmingham(t)
	b := page.browse()
	pass := func(minutes int) {
		page.clock.Advance(time.Duration(minutes) * time.Minute)
		b.Eval(browsertest.Script(`(before => { Date.now = () => before() + %v * 60000; })(Date.now)`, minutes))
	}
	b.signIn("ada")

	// A link from another site opens no case, and does not pass a signed-in browser off as signed out.
	b.Do(chromedp.Navigate(strings.Replace(b.base, "127.0.0.1", "localhost", 1)))
	b.Eval(browsertest.Script(`location.href = %s`, b.base+"/case?id=c7"))
	b.Sees("#cases", "Iris Example")
	b.open("/case/diagnosis?id=c7")

	// Typing counts as being there.
	for _, calls := range []string{"1", "2"} {
		pass(10)
		b.Press("x")
		b.Until(`performance.getEntriesByName(location.origin + "/here").length`, calls)
		b.Eval(`new Promise(done => setTimeout(done, 100))`)
	}
	b.Sees("h1", "Iris Example")
	pass(16)
	b.Sees("#after", "Your sign-in has ended")

	// Signing out in one tab closes the others, and Back brings nothing back.
	b.signIn("ada")
	b.follow("#cases a")
	b.Eval(`void (window.other = open("/case?id=c7"))`)
	b.Until(`other.document.readyState + other.document.body.innerText`, "complete", "Iris Example")
	b.Eval(`other.document.querySelector("#sign-out").click()`)
	b.Until(`location.pathname`, "/sign-in")
	b.turning(func() { b.Eval(`history.back()`) })
	b.Sees("#sign-in")
}
