package audit

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// summary is a record of any kind, flattened to text for the exports.
type summary struct {
	result, subject, organisation, operation string
	resource                                 access.ResourceRef
	reason, rule, grant, level, obligations  string
	justification, detail                    string
}

func (r *Record) summarise() summary {
	subjects, resource := r.about()
	s := summary{subject: subjects[0], resource: resource, detail: r.Detail}
	if r.Request != nil {
		s.organisation, s.operation = r.Request.Subject.Organisation, r.Request.Operation
		s.justification = r.Justification()
	}
	if r.Search != nil {
		s.detail = fmt.Sprintf("%s search found %d", r.Search.Of, len(r.Search.Found))
	}
	if r.Filter != nil {
		s.detail = r.FilterOutcome()
	}
	if g := r.Grant; g != nil {
		s.grant, s.operation, s.justification = g.ID, strings.Join(g.Operations, ","), g.Justification
		s.detail = text.WithHint("to "+explain.Grantee(g.To)+" until "+g.ValidUntil.Format(time.RFC3339), r.Detail)
	}
	if d := r.Decision; d != nil {
		s.result, s.reason, s.rule, s.grant, s.detail = "deny", string(d.Reason), d.Rule, d.Grant, cmp.Or(r.Withheld, d.Error)
		if r.Allowed() {
			s.result = "allow"
		}
		if _, ok := d.Level.Int(); ok {
			s.level = d.Level.String()
		}
		var duties []string
		for _, o := range d.Obligations {
			duties = append(duties, explain.Duty(o))
		}
		s.obligations = strings.Join(duties, ", ")
	}
	return s
}

// FilterOutcome says how the request in a record with a Filter was answered.
func (r *Record) FilterOutcome() string {
	switch {
	case r.filterRefusal() != "":
		return "refused: " + r.filterRefusal()
	case r.Filter.Exact:
		return "exact"
	}
	return "not exact"
}

// filterRefusal is "" unless the record is of a filter that was refused.
func (r *Record) filterRefusal() string {
	if r.Filter == nil {
		return ""
	}
	return cmp.Or(r.Withheld, r.Filter.Error)
}

// String writes a record as one line that is safe for a terminal.
func (r *Record) String() string {
	s := r.summarise()
	parts := []string{r.Time.Format(time.RFC3339), fmt.Sprintf("%-5s", strings.ToUpper(cmp.Or(s.result, string(r.Kind))))}
	add := func(label, value string) {
		if value != "" {
			parts = append(parts, label+text.Shorten(value, 300))
		}
	}
	add("", s.subject)
	add("", s.operation)
	if r.Filter != nil {
		add("", s.resource.Type)
	} else if s.resource != (access.ResourceRef{}) {
		add("", s.resource.Type+"/"+s.resource.ID)
	}
	add("", cmp.Or(s.rule, s.reason))
	add("grant ", s.grant)
	add("level ", s.level)
	add("as ", r.FunctionRole)
	add("via ", r.Via)
	add("must ", s.obligations)
	if s.justification != "" {
		add("because ", text.Quote(s.justification))
	}
	if r.Kind == KindPolicyLoaded {
		add("revision ", r.Revision)
	}
	add("", s.detail)
	return text.Safe(strings.Join(parts, "  "))
}
