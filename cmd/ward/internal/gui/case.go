package gui

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/internal/support/text"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// openCase is a case as the person was just allowed to read it. No record is kept
// between requests, so each page of a case is decided, and logged, afresh.
type openCase struct {
	*pb.Case
	// Name is what the desk calls it: ID, or SITE/ID. It is "" for a case that was opened by
	// its pseudonym or in an emergency, which can only be looked at.
	Name string
}

func (c openCase) Anonymised() bool { return c.Form != pb.Form_FORM_UNSPECIFIED }

// leadingFields are shown first, in this order, and the rest by name.
var leadingFields = []string{"name", "date_of_birth", "age", "sex", "address", "diagnosis", "grade"}

func (c openCase) FieldNames() []string {
	rank := func(name string) int {
		if i := slices.Index(leadingFields, name); i >= 0 {
			return i
		}
		return len(leadingFields)
	}
	return slices.SortedFunc(maps.Keys(c.Fields), func(a, b string) int { return cmp.Or(rank(a)-rank(b), strings.Compare(a, b)) })
}

func (c openCase) title() string { return strings.TrimSpace("Case " + c.Name) }

// withCase loads the case that the address names, and reads the form if one was posted.
func withCase(handle func(*visit, openCase) error) func(*visit) error {
	return func(v *visit) error {
		name := v.asked("id")
		if name == "" {
			return v.notFound()
		}
		if v.posted() {
			if err := v.readForm(); err != nil {
				return err
			}
		}
		record, err := v.desk.Load(v.ctx, &pb.ReadCaseRequest{Id: name})
		if isRefusal(err) {
			return v.show("problem", "Not allowed", name, err)
		}
		if err != nil {
			return cmp.Or(v.checkHospital(name), err)
		}
		return handle(v, openCase{record, name})
	}
}

// checkHospital tells a mistyped hospital in a case's name from one that is down.
func (v *visit) checkHospital(caseName string) error {
	site, _, elsewhere := strings.Cut(caseName, "/")
	if !elsewhere {
		return nil
	}
	nodes, err := v.desk.Nodes(v.ctx)
	if err != nil || slices.ContainsFunc(nodes, func(node *pb.Node) bool { return node.Site == site }) {
		return nil
	}
	return mistake("the network has no hospital by the name " + text.Quote(site))
}

type recordView struct {
	Case      openCase
	Emergency bool
}

func (v *visit) showCase() error {
	pseudonym := v.asked("pseudonym")
	if pseudonym == "" {
		return withCase((*visit).askClassifiers)(v)
	}
	record, err := v.desk.Load(v.ctx, &pb.ReadCaseRequest{Id: pseudonym, ByPseudonym: true})
	if err != nil {
		return err
	}
	return v.show("record", "Case", recordView{Case: openCase{Case: record}}, nil)
}

// breakGlass shows the record once, in answer to the form. To see it again takes a reason again.
func (v *visit) breakGlass() error {
	if !v.posted() {
		return v.show("emergency", "Emergency", v.asked("id"), nil)
	}
	if err := v.readForm(); err != nil {
		return err
	}
	record, err := v.desk.BreakGlass(v.ctx, v.typed("id"), v.typed("reason"))
	if err != nil {
		return v.show("emergency", "Emergency", v.typed("id"), cmp.Or(v.checkHospital(v.typed("id")), err))
	}
	return v.show("record", "Emergency", recordView{Case: openCase{Case: record}, Emergency: true}, nil)
}

type historyView struct {
	Case       openCase
	Rows       []historyRow
	Incomplete bool
	// Shown is false if the person may read the case, but not its history.
	Shown bool
}

type historyRow struct {
	*pb.Access
	Who, What string
}

func (v *visit) showHistory(c openCase) error {
	listed, err := v.desk.Accesses(v.ctx, c.Name)
	view := historyView{Case: c, Incomplete: listed.GetIncomplete(), Shown: err == nil}
	for _, access := range listed.GetAccesses() {
		view.Rows = append(view.Rows, historyRow{access, whoAsked(access), capital(clinician.DescribeAccess(access))})
	}
	return v.show("history", c.title(), view, err)
}

// whoAsked names a program by its job, in place of its SPIFFE id.
func whoAsked(access *pb.Access) string {
	_, job, isAgent := strings.Cut(access.Subject, "/agent/")
	if !isAgent || !strings.HasPrefix(access.Subject, "spiffe://") {
		return access.Subject
	}
	return "The " + job + " service at " + capital(access.Organisation)
}
