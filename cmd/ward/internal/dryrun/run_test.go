package dryrun

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/metrics"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/wardpolicy/ward/internal/lang/jsonin"
	"github.com/wardpolicy/ward/internal/support/parallel"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/internal/testing/quicktest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

// example returns a policy, and requests as JSON. Some have an undeclared attribute.
func example(rules, requests int) (*pdp.Policy, []string) {
	w := benchinput.New(rules, 1)
	var lines []string
	for i, request := range w.Requests(requests) {
		if i%50 == 49 {
			request.Context[fmt.Sprint("extra", i)] = true
		}
		lines = append(lines, string(testkit.Must(json.Marshal(struct {
			access.Request
			Name string `json:"name"`
		}{request, fmt.Sprint(i)}))))
	}
	return testkit.Must(pdp.LoadFS(w.Policy(), benchinput.Site)), lines
}

// outcome is all that a user sees of a run.
func outcome(policy *pdp.Policy, decide func(*Run) (Tally, error)) string {
	var results, warnings strings.Builder
	tally, err := decide(&Run{Policy: policy, JSON: true, Source: "f", Results: &results, Warnings: &warnings})
	return fmt.Sprintln(results.String(), warnings.String(), tally, err)
}

func TestAFileGivesWhatItsRequestsGiveOneByOne(t *testing.T) {
	policy, lines := example(10, 6000)
	first, second := strings.Join(lines[:3001], "\n"), strings.Join(lines[3001:], "\n")
	for name, c := range map[string]struct {
		content string
		after   error
		says    string
	}{
		"lines":        {first + "\n" + second, io.EOF, `"name":"5999"`},
		"an array":     {"[" + strings.Join(lines, ",") + "]", io.EOF, "they are not listed"},
		"two faults":   {first + "\n{\"oops\": 1}\n" + second + "\nnonsense", io.EOF, `f:3002: unknown field "oops"`},
		"no object":    {first + "\nnonsense\n" + second, io.EOF, "f:3002: expected a JSON object"},
		"an open one":  {first + "\n{\"context\":\n" + second, io.EOF, "f:3002: the JSON object that starts here is not closed"},
		"a read fails": {first + "\n{", errors.New("the disk failed"), "f:3002: the disk failed"},
	} {
		file := func() io.Reader { return io.MultiReader(strings.NewReader(c.content), iotest.ErrReader(c.after)) }
		got := outcome(policy, func(r *Run) (Tally, error) { return r.DecideAll(file()) })
		want := outcome(policy, func(r *Run) (tally Tally, _ error) {
			for c, err := range jsonin.Requests("f", file()) {
				if err != nil {
					return tally, err
				}
				tally = testkit.Must(r.Decide(c))
			}
			return tally, nil
		})
		if got != want || !strings.Contains(got, c.says) {
			t.Errorf("%s: got …%s\nwant …%s\nwith %q", name, got[len(got)-200:], want[len(want)-200:], c.says)
		}
	}
}

func TestAPipeIsAnsweredWithoutWaitingForMore(t *testing.T) {
	policy, lines := example(10, 4)
	in, sender := io.Pipe()
	defer sender.Close()
	results, out := io.Pipe()
	ended := make(chan error)
	go func() {
		_, err := (&Run{Policy: policy, JSON: true, Source: "f", Results: out}).DecideAll(in)
		ended <- err
	}()
	answers := bufio.NewScanner(results)
	for i, sent := range []string{lines[0], "\n[" + lines[1] + "," + lines[2][:9], lines[2][9:]} {
		io.WriteString(sender, sent)
		if answers.Scan(); !strings.HasPrefix(answers.Text(), fmt.Sprintf(`{"name":"%d"`, i)) {
			t.Fatalf("answer %d is %s", i, answers.Text())
		}
	}
	io.WriteString(sender, `,{"oops": 1}`)
	testkit.WantError(t, <-ended, `f:2: unknown field "oops"`)
}

// endless repeats a text, and counts what is read of it.
type endless struct {
	text string
	read atomic.Int64
}

func (e *endless) Read(into []byte) (int, error) {
	n := copy(into, e.text[e.read.Load()%int64(len(e.text)):])
	e.read.Add(int64(n))
	return n, nil
}

func TestResultsDoNotWaitForTheEndOfAnArray(t *testing.T) {
	policy, lines := example(10, 40)
	items := &endless{text: strings.Join(lines, ",") + ","}
	results, out := io.Pipe()
	results.CloseWithError(errors.New("the disk is full"))
	_, err := (&Run{Policy: policy, Results: out}).DecideAll(io.MultiReader(strings.NewReader("["), items))
	testkit.WantError(t, err, "cannot write the results: the disk is full")
	if read := items.read.Load(); read > int64(2+runtime.GOMAXPROCS(0))<<20 {
		t.Errorf("%d bytes were read first", read)
	}
}

func TestAResultHasTheBytesThatItsTagsGive(t *testing.T) {
	s := quicktest.New(1)
	for range 5000 {
		r := result{Name: s.Text(), Decision: quicktest.Draw[access.Decision](s)}
		if got, want := testkit.Must(r.encode()), testkit.Must(jsonLine(r)); !bytes.Equal(got, want) {
			t.Fatalf("got %swant %s", got, want)
		}
	}
}

// heapWatcher discards what is written, and notes the most that a collection has kept.
type heapWatcher struct{ most uint64 }

func (h *heapWatcher) Write(data []byte) (int, error) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	h.most = max(h.most, live[0].Value.Uint64())
	return len(data), nil
}

// BenchmarkDecideAll takes a request as an operation. Its live-MB must not grow with
// -benchtime.
func BenchmarkDecideAll(b *testing.B) {
	parallel.PaceCollectorForBatch()
	policy, lines := example(1000, 2000)
	for _, c := range []struct {
		name, opening, between, closing string
		json                            bool
	}{{"lines", "", "\n", "", true}, {"array", "[", ",", "{}]", true}, {"text", "", "\n", "", false}} {
		b.Run(c.name, func(b *testing.B) {
			size := 0
			for i := range b.N {
				size += len(lines[i%len(lines)]) + len(c.between)
			}
			items := io.LimitReader(&endless{text: strings.Join(lines, c.between) + c.between}, int64(size))
			var heap heapWatcher
			run := Run{Policy: policy, JSON: c.json, Results: &heap, Warnings: io.Discard}
			runtime.GC()
			b.ReportAllocs()
			b.ResetTimer()
			if tally, err := run.DecideAll(io.MultiReader(strings.NewReader(c.opening), items, strings.NewReader(c.closing))); err != nil || tally.Allowed+tally.Denied < b.N {
				b.Fatal(tally, err)
			}
			b.ReportMetric(float64(heap.most)/1e6, "live-MB")
		})
	}
}
