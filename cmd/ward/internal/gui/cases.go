package gui

import (
	"slices"
	"strconv"

	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const (
	casesPerPage = 20
	// maxSearchBytes bounds what a session keeps.
	maxSearchBytes = 200
)

// search is kept in the session, since its words may be a patient's name, and so stay out of addresses.
type search struct {
	Words string
	Mine  bool
	// cursors has that of each page that the person has reached, or can reach next.
	cursors []string
}

func newSearch(words string, mine bool) search {
	return search{Words: words, Mine: mine, cursors: []string{""}}
}

func (s *session) currentSearch() search {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.search
}

func (s *session) keepSearch(kept search) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.search = kept
}

// keepCursor notes where the page after this one starts, unless another tab has begun a new search.
func (s *session) keepCursor(of search, page int, next string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.search.Words != of.Words || s.search.Mine != of.Mine || page > len(s.search.cursors) {
		return
	}
	s.search.cursors = append(slices.Clone(s.search.cursors[:page]), next)
}

type casesView struct {
	Search search
	Rows   []caseRow
	Page   int
	// Previous and Next are addresses, or "".
	Previous, Next string
}

type caseRow struct {
	*pb.Case
	Address string
}

func (v *visit) listCases() error {
	if v.posted() {
		return v.startSearch()
	}
	view := casesView{Search: v.session.currentSearch()}
	asked, _ := strconv.Atoi(v.asked("page")) // Anything else is the first page.
	view.Page = min(max(asked, 1), len(view.Search.cursors))
	listed, err := v.desk.List(v.ctx, &pb.ListCasesRequest{
		Search: view.Search.Words, Mine: view.Search.Mine, Cursor: view.Search.cursors[view.Page-1], Size: casesPerPage,
	})
	for _, record := range listed.GetCases() {
		row := caseRow{record, address("/case", "id", record.Id)}
		if record.Form != pb.Form_FORM_UNSPECIFIED {
			row.Address = address("/case", "pseudonym", record.Id)
		}
		view.Rows = append(view.Rows, row)
	}
	if view.Page > 1 {
		view.Previous = address("/", "page", strconv.Itoa(view.Page-1))
	}
	if listed.GetNext() != "" {
		v.session.keepCursor(view.Search, view.Page, listed.Next)
		view.Next = address("/", "page", strconv.Itoa(view.Page+1))
	}
	return v.show("cases", "Cases", view, err)
}

func (v *visit) startSearch() error {
	if err := v.readForm(); err != nil {
		return err
	}
	if len(v.typed("words")) > maxSearchBytes {
		return mistake("that is too long to search for")
	}
	v.session.keepSearch(newSearch(v.typed("words"), v.typed("whose") != "all"))
	return v.goTo("/")
}
