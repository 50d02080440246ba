package reach

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// printer writes lines that are safe for a terminal. Its writer must keep its first error.
type printer struct{ io.Writer }

func (p printer) line(indent int, format string, args ...any) {
	fmt.Fprintf(p, "%*s%s\n", indent, "", text.Safe(fmt.Sprintf(format, args...)))
}

// decision prints it after a name, which is padded to a width.
func (p printer) decision(indent int, name string, width int, decision access.Decision) {
	for line := range strings.Lines(explain.Summary(decision)) {
		fmt.Fprintf(p, "%*s%-*s  %s", indent, "", width, text.Safe(name), line)
		name = ""
	}
}

func widest[T any](items []T, name func(T) string) (width int) {
	for _, item := range items {
		width = max(width, min(len([]rune(name(item))), 40))
	}
	return width
}

func (p printer) users(users Users) {
	if users.Asked == 0 {
		p.line(2, "In the directory: nobody, since it is empty")
		return
	}
	p.line(2, "In the directory: %d of %s", len(users.Permitted), text.Count(users.Asked, "user"))
	width := widest(users.Permitted, func(user Permitted) string { return user.Subject })
	for _, user := range users.Permitted {
		p.decision(4, user.Subject, width, user.Decision)
	}
	unjudged := 0
	for _, group := range users.Unjudged {
		unjudged += len(group.Users)
	}
	if unjudged > 0 {
		p.line(4, "%s cannot be judged", text.Count(unjudged, "user"))
	}
}

func (p printer) outsiders(o Outsiders) {
	open := slices.ContainsFunc(o.Openings, func(o Opening) bool { return !o.Shut })
	switch {
	case open && o.RefusesUnlisted:
		p.line(2, "Outside the directory, and only with another organisation or a SPIFFE id, since unlisted people are refused:")
	case open:
		p.line(2, "Outside the directory:")
	case len(o.Namesakes) > 0:
		p.line(2, "Outside the directory: nobody under an id of their own")
	default:
		p.line(2, "Outside the directory: nobody")
	}
	for _, opening := range o.Openings {
		p.opening(opening)
	}
	if open {
		for _, duty := range o.Obligations {
			p.line(4, "must  %s  %s", duty.action(), duty.Rule.ID)
			p.line(10, "for %s", duty.describe("all of them"))
		}
	}
	var named []string
	for _, opening := range o.Namesakes {
		if opening.Grant != nil {
			named = append(named, opening.Grant.ID)
		} else {
			named = append(named, opening.Rule.ID)
		}
	}
	if len(named) > 0 {
		p.line(2, "A user's id that is sent with another organisation may also be let in, by: %s", text.List(named))
	}
}

func (p printer) opening(o Opening) {
	verdict := "open"
	if o.Shut {
		verdict = "shut"
	} else if len(o.Conditions) > 0 || len(o.Exceptions) > 0 {
		verdict = "some"
	}
	if o.Grant != nil {
		p.line(4, "%s  grant %s from %s, until %s, through %s", verdict, o.Grant.ID, o.Grant.From, o.Grant.ValidUntil.Format(time.RFC3339), o.Rule.ID)
	} else {
		p.line(4, "%s  %s (%s)", verdict, o.Rule.ID, o.Rule.Span)
	}
	p.line(10, "for %s", o.describe("anyone"))
	if o.ShutBy != nil {
		p.line(10, "but %s (%s) denies them all", o.ShutBy.ID, o.ShutBy.Span)
	}
	for _, deny := range o.Exceptions {
		p.line(10, "but %s (%s) denies %s", deny.Rule.ID, deny.Rule.Span, deny.describe("them"))
	}
	if o.More {
		p.line(10, "and more denies may apply")
	}
}

// longestExpression is in characters.
const longestExpression = 500

func (d Duty) action() string {
	if d.Parameters == nil {
		return explain.Duty(d.Rule.Obligation)
	}
	if len(d.Parameters.Variables()) == 0 { // Known parameters read as JSON, like those of any decision.
		return d.Rule.Obligation.Action + " " + d.Parameters.ShortCEL(longestExpression)
	}
	return d.Rule.Obligation.Action + " " + d.Parameters.HCL(longestExpression)
}

func (a Audience) describe(everyone string) string {
	who := cmp.Or(a.Scope.String(), everyone)
	if len(a.Conditions) == 0 {
		return who
	}
	return who + " if " + expr.And(diag.Span{}, a.Conditions...).HCL(longestExpression)
}
