package audit

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/spec/access"
)

func recordBy(subject string) *Record {
	return &Record{
		ID: "01", Time: time.Date(2026, 6, 1, 10, 0, 0, 0, time.UTC), Kind: KindDecision, Caller: "spiffe://a/agent/b", Revision: "r",
		Request: &access.Request{
			Subject: access.Subject{ID: subject}, Resource: access.Resource{Type: "case", ID: "c7"}, Operation: "read",
			Context: access.Attributes{"justification": " "},
		},
		Decision: &access.Decision{Allowed: true, Reason: access.ReasonLocalPermit, Rule: "local/s/r", Level: access.LevelOf(0)},
	}
}

func TestCSVHoldsNoFormula(t *testing.T) {
	for subject, want := range map[string]string{
		`núria@b, "n"`: `núria@b, "n"`, "=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", " =1": "' =1", "＝1": "'＝1",
		"\t=1": `\t=1`, "a\r\n=1": `a\r\n=1`, `a;"=1;-2`: `a;'"=1;'-2`,
	} {
		var out strings.Builder
		rows, err := NewCSV(&out)
		if err = errors.Join(err, rows.Write(recordBy(subject)), rows.Flush()); err != nil {
			t.Fatal(err)
		}
		table, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(out.String(), "\uFEFF"))).ReadAll()
		if err != nil || len(table) != 2 || table[1][slices.Index(table[0], "subject")] != want {
			t.Errorf("%q: got %q, %v; want %q", subject, table, err, want)
		}
	}
}

func TestALineForTheTerminalHoldsNoControls(t *testing.T) {
	const want = `2026-06-01T10:00:00Z  ALLOW  a\x1b[2J\n  read  case/c7  local/s/r  level 0  because " "`
	if got := recordBy("a\x1b[2J\n").String(); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestEveryExportNamesTheAgentThatBroughtARequest(t *testing.T) {
	record := recordBy("pau@v")
	record.Via = "spiffe://v/agent/desk"
	var out strings.Builder
	rows, err := NewCSV(&out)
	if err = errors.Join(err, rows.Write(record), rows.Flush()); err != nil {
		t.Fatal(err)
	}
	if table := strings.Split(out.String(), "\r\n"); !strings.HasSuffix(table[0], ",via") || !strings.HasSuffix(table[1], ","+record.Via) {
		t.Errorf("the CSV is %q", table)
	}
	if agents := record.FHIR("a").Agent; len(agents) != 3 || agents[2].Who.Identifier.Value != record.Via || agents[2].Requestor {
		t.Errorf("the FHIR agents are %v", agents)
	}
	if !strings.Contains(record.String(), "via "+record.Via) {
		t.Errorf("the line is %s", record)
	}
}

func TestFHIR(t *testing.T) {
	withheld := recordBy("ada")
	withheld.Withheld = "unsupported obligations"
	for want, record := range map[string]*Record{
		`{"resourceType": "AuditEvent", "id": "01", "action": "E", "recorded": "2026-06-01T10:00:00Z",
		  "type": {"system": "http://dicom.nema.org/resources/ontology/DCM", "code": "110113", "display": "Security Alert"},
		  "subtype": [{"system": "urn:ward:audit:kind", "code": "decision"}],
		  "outcome": "4", "outcomeDesc": "local_permit; unsupported obligations",
		  "agent": [{"who": {"identifier": {"value": "ada"}}, "requestor": true},
		            {"who": {"identifier": {"system": "urn:ietf:rfc:3986", "value": "spiffe://a/agent/b"}}, "requestor": false}],
		  "source": {"site": "a", "observer": {"display": "Ward PDP"}},
		  "entity": [{"what": {"identifier": {"type": {"text": "case"}, "value": "c7"}},
		              "detail": [{"type": "operation", "valueString": "read"}, {"type": "rule", "valueString": "local/s/r"},
		                         {"type": "level", "valueString": "0"}, {"type": "revision", "valueString": "r"}]}]}`: withheld,
		// FHIR allows no empty string or object, and wants an agent even so.
		`{"resourceType": "AuditEvent", "id": "02", "action": "E", "recorded": "2026-06-01T10:00:00Z", "outcome": "0",
		  "type": {"system": "http://dicom.nema.org/resources/ontology/DCM", "code": "110100", "display": "Application Activity"},
		  "subtype": [{"system": "urn:ward:audit:kind", "code": "policy_loaded"}],
		  "agent": [{"who": {"display": "Ward PDP"}, "requestor": false}], "source": {"site": "a", "observer": {"display": "Ward PDP"}},
		  "entity": [{"detail": [{"type": "revision", "valueString": "r"}]}]}`: {ID: "02", Time: withheld.Time, Kind: KindPolicyLoaded, Revision: "r"},
	} {
		var wanted, got any
		written, err := json.Marshal(record.FHIR("a"))
		if err = errors.Join(err, json.Unmarshal([]byte(want), &wanted), json.Unmarshal(written, &got)); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(wanted, got); diff != "" {
			t.Error(diff)
		}
	}
}

func TestExtraColumnsFollowTheOthers(t *testing.T) {
	record := accessToAPatient("read")
	record.Request.Resource.Attributes = access.Attributes{"age": 7.5, "tags": []any{"=a", true}, "patient": map[string]any{"id": "<p>"}}
	extra := []string{"roles", "purpose", "about", "emergency", "resource.age", "resource.tags", "resource.patient.id", "resource.patient", "subject.none"}
	var out strings.Builder
	rows, err := NewCSV(&out, extra...)
	if err = errors.Join(err, CheckColumns(extra), rows.Write(record), rows.Write(&Record{}), rows.Flush()); err != nil {
		t.Fatal(err)
	}
	table, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
	want := []string{"nurse,  ", "emergency", "p1", "true", "7.5", "'=a, true", "<p>", `{"id":"<p>"}`, ""}
	if err != nil || !slices.Equal(table[0][20:], extra) || !slices.Equal(table[1][20:], want) {
		t.Errorf("got %q, %v", table, err)
	}
	if CheckColumns([]string{"age"}) == nil {
		t.Error("a column with no owner is accepted")
	}
}
