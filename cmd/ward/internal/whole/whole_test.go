package whole

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/testing/outsider"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func decode[T any](t *testing.T, data []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(data, &value); err != nil {
		t.Fatalf("%v in %s", err, data)
	}
	return value
}

// load returns the engine, and an evaluator that has seen only the document.
func load(t *testing.T, dir, site string) (*pdp.Policy, *outsider.Policy) {
	t.Helper()
	engine := testkit.Must(pdp.Load(dir, site))
	outside, err := outsider.Read(testkit.Must(json.Marshal(Describe(engine.Compiled()))))
	if err != nil {
		t.Fatal(err)
	}
	return engine, outside
}

func lines(path string) [][]byte {
	return bytes.Split(bytes.TrimSpace(testkit.Must(os.ReadFile(path))), []byte("\n"))
}

func TestTheDocumentIsEnoughToDecideTheConformanceCases(t *testing.T) {
	paths := testkit.Must(filepath.Glob("../../../../spec/conformance/*/*.requests.jsonl"))
	if len(paths) == 0 {
		t.Fatal("there are no cases")
	}
	for _, path := range paths {
		dir, site := filepath.Dir(path), strings.TrimSuffix(filepath.Base(path), ".requests.jsonl")
		t.Run(filepath.Base(dir)+"/"+site, func(t *testing.T) {
			_, outside := load(t, filepath.Join(dir, "policy"), site)
			var grants []outsider.Grant
			if data, err := os.ReadFile(filepath.Join(dir, "grants.json")); !errors.Is(err, fs.ErrNotExist) {
				grants = decode[[]outsider.Grant](t, data)
			}
			requests, answers := lines(path), lines(filepath.Join(dir, site+".expected.jsonl"))
			if len(requests) != len(answers) {
				t.Fatalf("there are %d requests and %d answers", len(requests), len(answers))
			}
			for i, line := range requests {
				got := outside.Decide(decode[outsider.Request](t, line), grants)
				if diff := cmp.Diff(decode[outsider.Decision](t, answers[i]), got); diff != "" {
					t.Errorf("line %d (-want +got):\n%s", i+1, diff)
				}
			}
		})
	}
}

// The conformance cases give no expected about, and have few defaults and computed parameters.
func TestAnOutsiderAgreesWithTheEngine(t *testing.T) {
	engine, outside := load(t, "testdata/policy", "home")
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	now := time.Date(2026, 6, 1, 10, 0, 0, 0, time.UTC)
	met := map[string]bool{}
	for range 2000 {
		line := []byte(`{"subject": {"id": ` + pick(`"ada"`, `"ada"`, `"ben"`, `"cy"`, `"di"`, `"ed"`, `"zoe"`, `"spiffe://home/agent"`) +
			`, "organisation": ` + pick(`""`, `"home"`, `"away"`) + `, "roles": ` + pick(`[]`, `["nurse"]`, `["auditor"]`) +
			`, "attributes": ` + pick(`{}`, `{"unit": "stroke", "shift": "1d2h"}`, `{"badge": {"until": "2026-01-01T00:00:00Z"}}`, `{"hired": "soon"}`) +
			`}, "resource": {"type": ` + pick(`"record"`, `"lab"`) + `, "id": "r1", "attributes": {"stay": {"unit": ` + pick(`"ward_7"`, `"neurology"`, `"new"`) +
			pick(``, `, "patient": "p1"`, `, "patient": "p2", "nights": 3`, `, "nights": 8`, `, "bed": 1`) +
			`}}}, "operation": ` + pick(`"read"`, `"list"`) + `, "policy_set": ` + pick(`""`, `""`, `"audit"`) +
			`, "context": ` + pick(`{}`, `{"purpose": "audit"}`, `{"tags": {"b": "2", "a": "1", "c": null}}`) + `}`)
		request, theirs := decode[access.Request](t, line), decode[outsider.Request](t, line)
		theirs.Time = now
		want := decode[outsider.Decision](t, testkit.Must(json.Marshal(engine.DecideAt(request, now, nil))))
		if diff := cmp.Diff(want, outside.Decide(theirs, nil)); diff != "" {
			t.Fatalf("%s (-engine +outsider):\n%s", line, diff)
		}
		if want.Reason != "invalid_request" && outside.About(theirs) != engine.About(request.Resource) {
			t.Fatalf("%s is about %q, not %q", line, engine.About(request.Resource), outside.About(theirs))
		}
		met[want.Reason] = true
		for _, o := range want.Obligations {
			met[o.Action] = true
		}
	}
	for _, outcome := range []string{"invalid_request", "mandatory_deny", "local_permit", "global_permit", "no_rule", "stamp", "tell"} {
		if !met[outcome] {
			t.Errorf("no request led to %s", outcome)
		}
	}
}

// The fixture is never written again. A later document may only have more members.
func TestVersion1KeepsItsMembers(t *testing.T) {
	engine, _ := load(t, "testdata/policy", "home")
	got := decode[any](t, testkit.Must(json.Marshal(Describe(engine.Compiled()))))
	want := decode[any](t, testkit.Must(os.ReadFile("testdata/v1.json")))
	isAdded := func(path cmp.Path) bool {
		member, isMember := path.Last().(cmp.MapIndex)
		if !isMember {
			return false
		}
		before, _ := member.Values()
		return !before.IsValid()
	}
	if diff := cmp.Diff(want, got, cmp.FilterPath(isAdded, cmp.Ignore())); diff != "" {
		t.Errorf("(-fixture +now):\n%s", diff)
	}
}
