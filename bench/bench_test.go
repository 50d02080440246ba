package main

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/bench/internal/engine"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/transport/wire"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func TestMain(m *testing.M) {
	actAsChild()
	m.Run()
}

func small(t *testing.T, args ...string) (*bench, *strings.Builder) {
	var out strings.Builder
	args = append([]string{"-quick", "-requests=200", "-sizes=10,30", "-tangled-sizes=10", "-http-rules=30", "-dir=" + t.TempDir()}, args...)
	return testkit.Must(configure(args, &out, io.Discard)), &out
}

func TestARunPrintsItsTablesAndDrawsItsChart(t *testing.T) {
	chart := filepath.Join(t.TempDir(), "chart.svg")
	b, out := small(t, "-sections=decide,tangled,hospital,unindexable,load", "-load-sizes=20", "-chart="+chart)
	if err := b.run(); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"| local rules | 10 | 30 |", "† Cedar has no", "| people | 1,000 |", "## Rules that no index", "| OPA | 20 |", "| Ward, tangled | 20 |", "at 10 rules | at least 8 |", "opa v1.22"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is not in:\n%s", want, out)
		}
	}
	var svg struct {
		Panels []struct {
			Lines []struct {
				Points string `xml:"points,attr"`
			} `xml:"polyline"`
		} `xml:"g"`
	}
	if err := xml.Unmarshal(testkit.Must(os.ReadFile(chart)), &svg); err != nil {
		t.Fatal(err)
	}
	if len(svg.Panels) != 2 || len(svg.Panels[0].Lines) != 4 || len(strings.Fields(svg.Panels[0].Lines[0].Points)) != 2 {
		t.Errorf("want two panels, of four lines through each size, got %+v", svg)
	}
	if left := testkit.Must(os.ReadDir(b.parent)); len(left) > 0 {
		t.Errorf("the run left %v", left)
	}
}

func TestARivalThatDisagreesFailsTheRun(t *testing.T) {
	for i, kind := range engine.All()[1:] {
		b, out := small(t, "-sections=decide", "-sizes=10", "-turn=1m")
		b.engines[1+i].Open = func(w *benchinput.Workload) (engine.Engine, error) {
			lacking := *w
			lacking.Local = w.Local[1:]
			return kind.Open(&lacking)
		}
		b.engines = []engine.Kind{b.engines[0], b.engines[1+i]}
		testkit.WantError(t, b.run(), kind.Name+": the answers differ")
		if out.Len() > 0 {
			t.Errorf("it printed figures all the same:\n%s", out)
		}
	}
}

func TestAResidualThatAdmitsOtherRowsFailsTheRun(t *testing.T) {
	b, _ := small(t)
	w := benchinput.New(30, 1)
	lacking := *w
	lacking.Global = w.Global[:4] // The denies alone.
	_, err := b.timeFilters(w, &lacking)
	testkit.WantError(t, err, "OPA: the rows differ")
}

func TestAPageThatWritesOtherRecordsFailsTheRun(t *testing.T) {
	records := 0
	p := pager{records: pageSize + 1, page: func(string) (pep.Page[string], error) {
		records += pageSize
		return pep.Page[string]{Items: make([]string, pageSize)}, nil
	}}
	_, err := p.readAll(func() (int, error) { return records, nil })
	testkit.WantError(t, err, "50 audit records, not 50 and 51")
}

func TestRequestsThatAreAllDeniedFailTheRun(t *testing.T) {
	b, _ := small(t)
	w := benchinput.New(0, 1)
	w.Global = w.Global[:2]
	_, err := b.hold(0, engine.For(b.engines, w), w.Requests(b.requests))
	testkit.WantError(t, err, "no fair mix")
}

func TestTheClientCountsAndChecksEveryReply(t *testing.T) {
	for name, padding := range map[string]int{"with a length": 0, "in chunks": 50_000} {
		t.Run(name, func(t *testing.T) {
			var served, wrongAt, status atomic.Int64
			status.Store(http.StatusOK)
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				w.WriteHeader(int(status.Load()))
				fmt.Fprintf(w, `{%s"allowed": %t}`, strings.Repeat(" ", padding), served.Add(1) != wrongAt.Load())
			}))
			defer server.Close()
			load := traffic{address: server.Listener.Addr().String(), connections: 4,
				calls: []call{post("/", jsonType, []byte("{}"), wantJSON([]field{newField("allowed", "true")}))}}
			if got := testkit.Must(load.run(20 * time.Millisecond)); int64(got.answered) != served.Load() || got.p50 > got.p99 {
				t.Errorf("the server answered %d, and the client has %+v", served.Load(), got)
			}
			wrongAt.Store(served.Load() + 7)
			_, err := load.run(20 * time.Millisecond)
			testkit.WantError(t, err, "the wrong reply")
			status.Store(http.StatusServiceUnavailable)
			_, err = load.run(20 * time.Millisecond)
			testkit.WantError(t, err, "the wrong reply")
		})
	}
}

func TestOnlyTheRightDecisionPasses(t *testing.T) {
	decisions := []access.Decision{
		{Reason: access.ReasonNoRule},
		{Reason: access.ReasonLocalDeny, Rule: "local/a/b"},
		{Reason: access.ReasonLocalPermit, Rule: "local/a/b", Allowed: true},
		{Reason: access.ReasonLocalPermit, Rule: "local/a/bc", Allowed: true},
	}
	for i, want := range decisions {
		for j, got := range decisions {
			got.ID = "id"
			reply := &wardv1.CheckResponse{Decision: testkit.Must(wire.EncodeDecision(got))}
			asBinary := wantBinary(testkit.Must(wire.EncodeDecision(want)))(testkit.Must(proto.Marshal(reply)))
			asJSON := wantJSON(wardFields(want))(testkit.Must(protojson.Marshal(reply)))
			if asBinary != (i == j) || asJSON != (i == j) {
				t.Errorf("wanting %+v and getting %+v: binary %t, JSON %t", want, got, asBinary, asJSON)
			}
		}
	}

	lines := jsonLines(decisions)
	text := func(lines ...[]byte) io.Reader { return bytes.NewReader(bytes.Join(lines, []byte("\n"))) }
	if err := checkDecisions(text(lines...), decisions, 4); err != nil {
		t.Error(err)
	}
	testkit.WantError(t, checkDecisions(text(lines[1], lines[0]), decisions, 2), "line 1")
	testkit.WantError(t, checkDecisions(text(lines...), decisions, 5), "4 decisions for 5")
}

func TestALogThatLacksARecordFailsTheRun(t *testing.T) {
	s := &server{process: testkit.Must(start(command("go", "version"))), answered: 3, logged: func() (int, error) { return 2, nil }}
	<-s.exited
	_, err := s.audit()
	testkit.WantError(t, err, "only 2 records")
}

func TestFiguresAndTargets(t *testing.T) {
	if got := (samples{1300, 1000, 1234.5}).String(); got != "1,230 ±12%" {
		t.Errorf("got %s", got)
	}
	b, out := small(t)
	b.atLeast("a", 8, 7.9)
	b.atLeast("b", 8, 8)
	b.atMost("c", 2, 2.1)
	b.printTargets()
	if want := "| a | at least 8 | 7.9 | **no** |\n| b | at least 8 | 8 | yes |\n| c | at most 2 | 2.1 | **no** |\n"; !strings.Contains(out.String(), want) {
		t.Errorf("got:\n%s", out)
	}
}

func TestBadFlagsNameTheCause(t *testing.T) {
	for arg, words := range map[string]string{
		"-sections=htp": `no section "htp"`, "-sizes=10,x": `"x" is not a number`, "-rounds=0": "-rounds", "-requests=5": "at least 100", "quick": "not a flag",
	} {
		_, err := configure([]string{arg}, io.Discard, io.Discard)
		testkit.WantError(t, err, words)
	}
}
