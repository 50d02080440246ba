package gui

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// maxLoanDays only keeps the arithmetic in range. The policy says how long a loan may be.
const maxLoanDays = 36500

// right is an operation that the form offers.
type right struct{ Operation, Words string }

var rights = []right{{"read", "See the record"}, {"update", "Record the diagnosis"}, {"refer", "Ask other hospitals' classifiers"}}

type lendView struct {
	Case   openCase
	Rights []right
	Loans  []loan
}

type loan struct {
	access.Grant
	Borrower, May string
}

func loanOf(grant access.Grant) loan {
	borrower := grant.To.Subject
	if borrower == "" {
		borrower = "Any " + cmp.Or(strings.ReplaceAll(grant.To.Role, "_", " "), "person")
		if grant.To.Organisation != "" {
			borrower += " at " + capital(grant.To.Organisation)
		}
	}
	var may []string
	for _, operation := range grant.Operations {
		words := operation
		for _, known := range rights {
			if known.Operation == operation {
				words = strings.ToLower(known.Words)
			}
		}
		may = append(may, words)
	}
	return loan{grant, borrower, strings.Join(may, ", ")}
}

func (v *visit) lend(c openCase) error {
	var failure error
	if v.posted() {
		if failure = v.changeLoans(c.Name); failure == nil {
			return v.goTo(address("/case/lend", "id", c.Name))
		}
	}
	view := lendView{Case: c, Rights: rights}
	grants, err := v.desk.Lent(v.ctx, c.Name)
	for _, grant := range grants {
		view.Loans = append(view.Loans, loanOf(grant))
	}
	return v.show("lend", c.title(), view, cmp.Or(failure, err))
}

func (v *visit) changeLoans(caseName string) error {
	if id := v.typed("take-back"); id != "" {
		err := v.desk.Revoke(v.ctx, id)
		if err == nil {
			v.session.tell(notice{Text: "The loan has ended."})
		}
		return err
	}
	to := v.typed("to")
	days, err := strconv.Atoi(v.typed("days"))
	switch {
	case to == "":
		return mistake("say who is to borrow the case")
	case err != nil || days < 1 || days > maxLoanDays:
		return mistake("give the length of the loan as a number of days")
	case len(v.form["may"]) == 0:
		return mistake("choose what your colleague may do")
	case v.typed("reason") == "":
		return mistake("say why you are lending the case")
	}
	if !strings.Contains(to, "@") {
		to += "@" + v.node.Site
	}
	grant, doubts, err := v.desk.DelegateWithNotices(v.ctx, caseName, access.Grantee{Subject: to}, v.form["may"], time.Duration(days)*24*time.Hour, v.typed("reason"))
	if err != nil {
		return err
	}
	v.session.tell(notice{Text: "Lent to " + to + " until " + when(grant.ValidUntil) + "."})
	if len(doubts) > 0 {
		v.session.tell(notice{Text: to + " may not be able to use this loan. Check the spelling, and take it back if it is wrong.", Warning: true})
	}
	return nil
}
