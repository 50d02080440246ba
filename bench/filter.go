package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"time"

	"github.com/wardpolicy/ward/bench/internal/engine"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/sqltest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
	"github.com/wardpolicy/ward/spec/filter"
)

// listers is how many different people ask for a filter.
const listers = 40

// lists are the requests for filters, and for each a row that it might well be about.
type lists struct {
	requests []access.Request
	rows     []access.Resource
}

// drawLists takes the workload's requests to read a case, which is what most of its rules are about.
func drawLists(w *benchinput.Workload) (l lists) {
	for len(l.requests) < listers {
		request := w.Requests(1)[0]
		if request.Resource.Type == "case" && request.Operation == "read" {
			l.rows = append(l.rows, request.Resource)
			request.Resource = access.Resource{Type: "case"}
			l.requests = append(l.requests, request)
		}
	}
	return l
}

func (b *bench) filter() error {
	rows := [][]string{{"local rules", "Ward", "OPA", "OPA, shallow inlining", "the faster OPA's time over Ward's"}}
	for _, size := range b.filterSizes {
		b.note("filters: %s rules", count(size))
		w := benchinput.New(size, b.seed)
		micros, err := b.timeFilters(w, w)
		if err != nil {
			return fmt.Errorf("%s rules: %w", count(size), err)
		}
		lead := min(micros[1].median(), micros[2].median()) / micros[0].median()
		rows = append(rows, []string{count(size), micros[0].String(), micros[1].String(), micros[2].String(), "**" + figure(lead) + "**"})
		if size >= 1000 {
			b.atLeast(fmt.Sprintf("times as fast as OPA at making a filter, at %s rules", count(size)), 10, lead)
		}
	}
	b.paragraph("## Making a filter")
	b.paragraph("In process, in µs a filter, over %d people's requests to read cases: the median of %d interleaved rounds, ± half their range.\n"+
		"Each of Ward's filters was exact. It and OPA's residuals admitted those of %[1]d rows that Ward's decisions allow.", listers, b.rounds)
	b.table(rows)
	return b.filterAmongStrangers(b.filterSizes[0])
}

// timeFilters returns the µs that a filter takes in Ward, in OPA, and in OPA with shallow inlining.
func (b *bench) timeFilters(wards, opas *benchinput.Workload) ([]samples, error) {
	l := drawLists(wards)
	policy, err := pdp.LoadFS(wards.Policy(), benchinput.Site)
	if err != nil {
		return nil, err
	}
	allowed, err := l.checkWard(policy)
	if err != nil {
		return nil, err
	}
	passes := []func() error{l.wardPass(policy)}
	for _, shallow := range []bool{false, true} {
		pass, err := l.opaPass(opas, shallow, allowed)
		if err != nil {
			return nil, fmt.Errorf("OPA: %w", err)
		}
		passes = append(passes, pass)
	}
	return b.interleave(listers*time.Microsecond, passes...)
}

// checkWard returns which rows each request is allowed, once its filter has admitted just those.
func (l lists) checkWard(policy *pdp.Policy) (allowed [][]bool, _ error) {
	for i, request := range l.requests {
		made, err := policy.Filter(context.Background(), request)
		if err != nil || !made.Exact {
			return nil, errors.Join(fmt.Errorf("request %d has no exact filter %s", i, made.Error), err)
		}
		allowed = append(allowed, make([]bool, len(l.rows)))
		for j, row := range l.rows {
			request.Resource = row
			allowed[i][j] = policy.Decide(request).Allowed
			if sqltest.Holds(made.Condition, asStored(row)) != allowed[i][j] {
				return nil, fmt.Errorf("the filter of request %d differs from the decision on row %d", i, j)
			}
		}
	}
	if all := slices.Concat(allowed...); !slices.Contains(all, true) || !slices.Contains(all, false) {
		return nil, errors.New("the rows are all allowed or all denied, which is no fair mix")
	}
	return allowed, nil
}

func asStored(resource access.Resource) sqltest.Row {
	row := sqltest.Row{"id": resource.ID}
	maps.Copy(row, resource.Attributes)
	return row
}

// wardPass returns a function that makes every request's filter.
func (l lists) wardPass(policy *pdp.Policy) func() error {
	return func() error {
		for _, request := range l.requests {
			if _, err := policy.Filter(context.Background(), request); err != nil {
				return err
			}
		}
		return nil
	}
}

// opaPass is wardPass for OPA, whose residuals must first admit the rows that are allowed.
func (l lists) opaPass(w *benchinput.Workload, shallow bool, allowed [][]bool) (func() error, error) {
	partial, err := engine.OpenPartial(w, l.rows[0], shallow)
	if err != nil {
		return nil, err
	}
	questions := make([]func() (*engine.Residual, error), len(l.requests))
	for i := range l.requests {
		if questions[i], err = partial.Prepare(&l.requests[i]); err != nil {
			return nil, err
		}
		residual, err := questions[i]()
		if err != nil {
			return nil, err
		}
		admitted, err := partial.Admits(residual, l.rows)
		if err != nil {
			return nil, err
		}
		if !slices.Equal(admitted, allowed[i]) {
			return nil, fmt.Errorf("the rows differ at request %d: it admits %v and Ward allows %v", i, admitted, allowed[i])
		}
	}
	return func() error {
		for _, question := range questions {
			if _, err := question(); err != nil {
				return err
			}
		}
		return nil
	}, nil
}

// filterAmongStrangers shows what rules that the subject cannot reach add to a filter's cost.
func (b *bench) filterAmongStrangers(size int) error {
	b.note("filters: among other people's rules")
	w := benchinput.New(size, b.seed)
	l := drawLists(w)
	rows := [][]string{{"local rules", "a filter, µs", "the first after loading, ms"}}
	var passes []func() error
	var firsts []filter.Filter
	for _, w := range []*benchinput.Workload{w, withStrangers(w, 100*size)} {
		policy, err := pdp.LoadFS(w.Policy(), benchinput.Site)
		if err != nil {
			return err
		}
		runtime.GC()
		began := time.Now()
		first, err := policy.Filter(context.Background(), l.requests[0])
		if err != nil {
			return err
		}
		rows = append(rows, []string{count(len(w.Local)), "", figure(milliseconds(time.Since(began)))})
		passes, firsts = append(passes, l.wardPass(policy)), append(firsts, first)
	}
	if !reflect.DeepEqual(firsts[0], firsts[1]) {
		return errors.New("other people's rules changed a filter")
	}
	micros, err := b.interleave(listers*time.Microsecond, passes...)
	if err != nil {
		return err
	}
	rows[1][1], rows[2][1] = micros[0].String(), micros[1].String()
	b.paragraph("The same requests, before and after rules for other people and other hospitals are added:")
	b.table(rows)
	b.atMost("a filter's time among 100 times the rules, over that without them", 2, micros[1].median()/micros[0].median())
	return nil
}

// withStrangers fills a workload up to a size with copies of its rules for people and hospitals that never ask.
func withStrangers(w *benchinput.Workload, size int) *benchinput.Workload {
	filled := *w
	filled.Local = slices.Clone(w.Local)
	for n := 0; len(filled.Local) < size; n++ {
		rule, stranger := w.Local[n%len(w.Local)], []string{fmt.Sprint("stranger", n)}
		rule.Name = stranger[0]
		if len(rule.Subjects) > 0 {
			rule.Subjects = stranger
		} else {
			rule.Organisations = stranger
		}
		filled.Local = append(filled.Local, rule)
	}
	return &filled
}
