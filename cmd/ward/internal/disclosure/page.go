package disclosure

import (
	_ "embed"
	"html/template"
	"io"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
)

//go:embed page.html
var pageSource string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"day": day, "clock": clock, "moment": moment, "times": times, "shown": shown, "capitalised": capitalised,
}).Parse(pageSource))

// shown spells out the characters that would hide or reorder text, and keeps one cell from filling pages.
func shown(s string) string {
	return text.Safe(text.Shorten(strings.NewReplacer("\r\n", " ", "\n", " ", "\t", " ").Replace(s), 600))
}

// tally counts accesses that have something in common.
type tally struct {
	Count       int
	First, Last time.Time
}

func (t *tally) add(at time.Time) {
	if t.Count == 0 {
		t.First = at
	}
	t.Count, t.Last = t.Count+1, at
}

// line is an access, and its repeats on the same day.
type line struct {
	What
	tally
}

type visitor struct {
	Person
	tally
	Emergency, Lent bool
}

type page struct {
	*Report
	Visitors                             []*visitor
	Given, Refused                       []*line
	Allowed, Emergencies, Lent, Refusals int
}

// WriteHTML writes one page that needs no other file, and runs no script.
func (r *Report) WriteHTML(w io.Writer) error {
	type sameDay struct {
		What
		day string
	}
	p, lines, visitors := &page{Report: r}, map[sameDay]*line{}, map[[2]string]*visitor{}
	for _, a := range r.Accesses {
		key, list := sameDay{a.What, day(a.Time)}, &p.Given
		if !a.Allowed {
			list = &p.Refused
		}
		if lines[key] == nil {
			lines[key] = &line{What: a.What}
			*list = append(*list, lines[key])
		}
		lines[key].add(a.Time)
		if !a.Allowed {
			p.Refusals++
			continue
		}
		person := [2]string{a.Who, a.Organisation}
		if visitors[person] == nil {
			visitors[person] = &visitor{}
			p.Visitors = append(p.Visitors, visitors[person])
		}
		p.count(a, visitors[person])
	}
	return pageTemplate.Execute(w, p)
}

// count leaves a visitor with the roles of their last access.
func (p *page) count(a Access, by *visitor) {
	by.Person = a.Person
	by.add(a.Time)
	p.Allowed++
	if a.Emergency {
		p.Emergencies, by.Emergency = p.Emergencies+1, true
	}
	if a.Lent {
		p.Lent, by.Lent = p.Lent+1, true
	}
}
