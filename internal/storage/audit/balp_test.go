package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

func accessToAPatient(operation string) *Record {
	r := recordBy("pau@v")
	r.About, r.Via, r.RequestID, r.Request.Operation = "p1", "spiffe://v/agent/desk", "q1", operation
	r.Request.Subject.Organisation, r.Request.Subject.Roles = "v", []string{"nurse", " "}
	r.Request.Context = access.Attributes{"purpose": "emergency", "justification": "unconscious"}
	return r
}

func actOf(kind Kind, name string) *Record {
	return &Record{ID: "02", Time: recordBy("").Time, Kind: kind, Caller: "spiffe://a/admin/x", Name: name}
}

// outline gives the codes by which IHE's profiles tell events, agents and entities apart.
func outline(e AuditEvent) string {
	parts := []string{strings.TrimPrefix(strings.Join(e.Meta.Profile, ""), balpHome+"StructureDefinition/IHE.BasicAudit."),
		e.Type.Code, e.Subtype[len(e.Subtype)-1].Code, string(e.Action), e.Outcome}
	for _, a := range e.Agent {
		parts = append(parts, a.Type.Coding[0].Code+"="+a.Who.Identifier.Value+map[bool]string{true: "!"}[a.Requestor])
	}
	for _, entity := range e.Entity {
		parts = append(parts, entity.Type.Code+"/"+entity.Role.Code+"="+entity.What.Identifier.Value)
	}
	return strings.NewReplacer("spiffe://v/agent/", "", "spiffe://a/agent/", "").Replace(strings.TrimSpace(strings.Join(parts, " ")))
}

func TestEachRecordFollowsItsPattern(t *testing.T) {
	denied, plaintext, filter := accessToAPatient("read"), accessToAPatient("read"), recordBy("ada")
	denied.Withheld, plaintext.Caller, plaintext.Via = "unsupported", "", ""
	filter.Kind, filter.Decision, filter.Filter, filter.Request.Resource.ID = KindFilter, nil, &FilterMade{Exact: true}, ""
	const rest = " PROV=v authserver= 2/4=c7 1/1=p1 XrequestId/=q1"
	for want, record := range map[string]*Record{
		"PatientRead rest read R 0 IRCP=pau@v! 110152=desk 110153=b" + rest:       accessToAPatient("read"),
		"PatientCreate rest create C 0 AUT=pau@v! 110153=desk 110152=b" + rest:    accessToAPatient("create"),
		"PatientUpdate rest update U 0 AUT=pau@v! 110153=desk 110152=b" + rest:    accessToAPatient("write"),
		"PatientDelete rest delete D 0 AUT=pau@v! 110150=desk custodian=b" + rest: accessToAPatient("delete"),
		"110113 decision E 0 humanuser=pau@v! 110150=desk 110150=b" + rest:        accessToAPatient("classify"),
		"rest read R 4 IRCP=pau@v! 110152=desk 110153=b" + rest:                   denied,
		"rest read R 0 IRCP=pau@v!" + rest:                                        plaintext,

		"Read rest read R 0 IRCP=ada! 110152=b 110153=b authserver= 2/4=c7":               recordBy("ada"),
		"Query rest search E 0 IRCP=ada! 110153=b 110152=b authserver= 2/24= /=":          filter,
		"110114 110122 E 0 humanuser=ada! 110150=spiffe://a/admin/x authserver= 1/11=ada": actOf(KindSignedIn, "ada"),
		"110113 110129 D 0 110150=spiffe://a/admin/x! authserver= 2/13=b":                 actOf(KindAgentRevoked, "spiffe://a/agent/b"),
	} {
		if got := outline(record.BALP("a")); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	event := accessToAPatient("read").BALP("a")
	const reason = terminology + "v3-ActReason"
	if got, want := fmt.Sprint(event.PurposeOfEvent, event.Agent[0].Role), "[{[{"+reason+" ETREAT }] emergency} {[{"+reason+" BTG }] } {[] unconscious}] [{[] nurse}]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestBothShapesNameWhomAnActIsAbout(t *testing.T) {
	for _, kind := range Kinds {
		for _, event := range []AuditEvent{actOf(kind, "ada").FHIR("a"), actOf(kind, "ada").BALP("a")} {
			asks := event.Agent[0].Requestor && event.Agent[0].Who.Identifier.Value == "ada"
			if event.Entity[0].What.Identifier.Value != "ada" || asks != slices.Contains([]Kind{KindSignedIn, KindSignInRefused, KindTokenIssued}, kind) {
				t.Errorf("%s: %+v", kind, event)
			}
		}
	}
}

func TestAFHIRValidatorAcceptsBothShapes(t *testing.T) {
	testkit.Slow(t)
	const tools = "../../../tools/js/"
	_, noNode := exec.LookPath("node")
	if _, noPackage := os.Stat(tools + "node_modules/fhir"); noNode != nil || noPackage != nil {
		t.Skip("this test needs Node.js, and fhir from: npm ci --prefix tools/js")
	}
	search, grant := recordBy(" "), actOf(KindGrantRevoked, "")
	search.Decision, search.Search, grant.Grant = nil, &Search{Of: "subject"}, &access.Grant{ID: "g", From: "ada"}
	records := []*Record{search, grant, recordBy("\x00")}
	for _, operation := range []string{"create", "read", "update", "delete", "classify"} {
		records = append(records, accessToAPatient(operation))
	}
	for purpose := range purposeCodes {
		records = append(records, accessToAPatient("read"))
		records[len(records)-1].Request.Context["purpose"] = purpose
	}
	for _, kind := range Kinds {
		records = append(records, actOf(kind, "ada"))
	}
	invalid := recordBy("ada").BALP("a")
	invalid.ID, invalid.Action = "invalid", "X"
	events := []AuditEvent{invalid}
	for _, record := range records {
		events = append(events, record.FHIR("a"), record.BALP("a"))
	}
	const script = `
		const fhir = new (require("fhir").Fhir)();
		for (const event of JSON.parse(require("fs").readFileSync(0, "utf8")))
			for (const m of fhir.validate(event, { errorOnUnexpected: true }).messages)
				if (m.severity === "error" || m.severity === "fatal") console.log(event.id, m.location, m.message);`
	cmd := exec.Command("node", "--input-type=commonjs", "--eval", script)
	cmd.Dir, cmd.Stdin = tools, bytes.NewReader(testkit.Must(json.Marshal(events)))
	out, err := cmd.CombinedOutput()
	if err != nil || !bytes.HasPrefix(out, []byte("invalid AuditEvent.action")) || bytes.Count(out, []byte("\n")) != 1 {
		t.Errorf("want only the invalid event to be refused; got %v\n%s", err, out)
	}
}
