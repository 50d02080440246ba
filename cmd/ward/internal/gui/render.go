package gui

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/internal/support/text"
)

//go:embed templates
var templateFiles embed.FS

var templateFunctions = template.FuncMap{
	"address": address, "label": label, "capital": capital, "percent": percent, "when": when, "patient": patientName,
	"count": text.Count, "join": strings.Join, "has": slices.Contains[[]string], "scope": agents.ScopeName,
}

// views holds each view inside the layout, by name. They are parsed on first use,
// so that no other command of ward's pays for them.
var views = sync.OnceValue(func() map[string]*template.Template {
	layout := template.Must(template.New("layout.html").Funcs(templateFunctions).ParseFS(templateFiles, "templates/layout.html", "templates/parts.html"))
	files, _ := fs.ReadDir(templateFiles, "templates/views") // It is embedded.
	all := map[string]*template.Template{}
	for _, file := range files {
		view := template.Must(template.Must(layout.Clone()).ParseFS(templateFiles, "templates/views/"+file.Name()))
		all[strings.TrimSuffix(file.Name(), ".html")] = view
	}
	return all
})

// frame is what every template is given. View is its own part, of a type that differs with the template.
type frame struct {
	// Title reaches the browser's history, so it names no patient.
	Title, Name, Site string
	// Person, Token and SecondsLeft are "" unless someone is signed in.
	Person, Token, SecondsLeft string
	Notices                    []notice
	Problem                    *problem
	// Form is what was posted, to be shown again beside a problem.
	Form url.Values
	View any
}

// notice tells how something went, on the next page that is shown.
type notice struct {
	Text    string
	Warning bool
}

const maxNotices = 20

func (s *session) tell(notices ...notice) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.notices = append(s.notices, notices...)
	s.notices = s.notices[:min(len(s.notices), maxNotices)]
}

func (s *session) takeNotices() []notice {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := s.notices
	s.notices = nil
	return taken
}

// show sends a view, below the problem if there is one. It returns nil, for a handler to end with.
func (v *visit) show(name, title string, view any, failure error) error {
	f := frame{Title: title, Name: name, Site: v.node.Site, Problem: v.explain(failure), Form: v.form, View: view}
	if v.session != nil {
		f.Person, f.Token, f.SecondsLeft = v.session.Subject.ID, v.session.formToken, seconds(v.timeLeft)
		f.Notices = v.session.takeNotices()
	}
	var page bytes.Buffer
	if err := views()[name].Execute(&page, f); err != nil {
		v.log.Error("cannot draw a page", "view", name, "why", err)
		http.Error(v.w, "Something went wrong. Please tell whoever looks after this system.", http.StatusInternalServerError)
		return nil
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if f.Problem != nil {
		v.w.WriteHeader(f.Problem.status)
	}
	_, _ = page.WriteTo(v.w) // The browser has gone.
	return nil
}

// seconds rounds up, so that a page leaves only once its session has ended.
func seconds(d time.Duration) string { return strconv.Itoa(int((d + time.Second - 1) / time.Second)) }
