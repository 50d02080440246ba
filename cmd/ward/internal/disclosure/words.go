package disclosure

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/spec/access"
)

// These put the usual names of a policy into a patient's words. Any other is shown as it is written.
var (
	actionWords = map[audit.Action]string{
		audit.ActionRead: "See", audit.ActionCreate: "Create", audit.ActionUpdate: "Add to or change", audit.ActionDelete: "Delete",
	}
	purposeWords = map[string]string{
		"": "Not stated", "treatment": "Your care", "diagnosis": "Making a diagnosis", "emergency": "Emergency care", "payment": "Billing or payment",
		"operations": "Running the service", "patient_request": "A patient's request",
	}
	conditionWords = map[string]string{
		"review": "the access must be reviewed afterwards", "notify_privacy_office": "the privacy office must be told",
		"discard_after_use": "the copy must be discarded after use",
	}
)

const (
	asHeld       = "Not anonymised"
	underUnknown = "Limited by a condition"
	withCode     = "With a code in place of your identity"
	deidentified = "With identifying details removed"
	anonymous    = "Fully anonymised"
)

// forms are ordered by how much they hide.
var forms = []string{asHeld, underUnknown, withCode, deidentified, anonymous}

func (r *Report) describe(record *audit.Record, roles []string) Access {
	request := record.Request
	what := What{
		Allowed: record.Allowed(),
		// Only a site's own people need not name their organisation.
		Person: Person{request.Subject.ID, spaced(strings.Join(roles, ", ")), cmp.Or(request.Subject.Organisation, r.Site)},
		Action: cmp.Or(actionWords[audit.ActionOf(request.Operation)], capitalised(spaced(request.Operation))),
		Record: spaced(request.Resource.Type), RecordID: request.Resource.ID,
		Purpose: cmp.Or(purposeWords[record.Purpose()], capitalised(spaced(record.Purpose()))), Reason: strings.TrimSpace(record.Justification()),
		Emergency: record.IsEmergency(),
	}
	out := Access{Time: record.Time.In(r.Made.Location()), Reference: record.ID, What: what}
	if out.Allowed {
		out.Form, out.Conditions = formOf(record.Decision.Obligations)
		out.grant, out.Lent = record.Decision.Grant, record.Decision.Grant != ""
	}
	return out
}

// formOf leaves out the obligations' parameters, which can hold anything.
func formOf(obligations []access.Obligation) (form, conditions string) {
	var hidden int
	var others []string
	for _, o := range obligations {
		form := asHeld
		switch o.Action {
		case "pseudonymise", "pseudonymize":
			form = withCode
		case "anonymise", "anonymize":
			kind, _ := o.Parameters.Map()["form"].(string)
			form = cmp.Or(map[string]string{"link": withCode, "full": anonymous}[kind], deidentified)
		default:
			if conditionWords[o.Action] == "" {
				form = underUnknown
			}
			if words := cmp.Or(conditionWords[o.Action], spaced(o.Action)); !slices.Contains(others, words) {
				others = append(others, words)
			}
		}
		hidden = max(hidden, slices.Index(forms, form))
	}
	return forms[hidden], capitalised(strings.Join(others, "; "))
}

func spaced(name string) string { return strings.ReplaceAll(name, "_", " ") }

func capitalised(s string) string {
	first, size := utf8.DecodeRuneInString(s)
	if first == utf8.RuneError {
		return s
	}
	return string(unicode.ToUpper(first)) + s[size:]
}

func day(t time.Time) string    { return t.Format("2 January 2006") }
func clock(t time.Time) string  { return t.Format("15:04") }
func moment(t time.Time) string { return day(t) + " at " + clock(t) }

func times(n int) string {
	switch n {
	case 1:
		return "once"
	case 2:
		return "twice"
	}
	return fmt.Sprint(n, " times")
}

// Period says in a sentence what the report covers.
func (r *Report) Period() string {
	switch {
	case r.From.IsZero():
		return fmt.Sprintf("This report covers the time up to %s.", moment(r.To))
	case r.From.After(r.To):
		return "None of the time that was asked for could be searched."
	}
	return fmt.Sprintf("This report covers %s to %s.", moment(r.From), moment(r.To))
}

// Scope says what no report can show.
func (r *Report) Scope() string {
	return "It lists access to the records that are held here and were marked as yours at the time. Other organisations keep their own logs. " +
		"It shows what was allowed, which does not prove that the person went on to do it."
}
