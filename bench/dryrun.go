package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

func (b *bench) dryRun() error {
	script, err1 := b.script(b.httpRules)
	ward, err2 := b.buildWard()
	policy, err3 := b.save("dry-run", script.Policy())
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	rows := [][]string{{"requests", "requests a second", "cores used", "peak resident, MB"}}
	var peaks, cores []float64
	for _, n := range b.dryRunRows {
		b.note("dry-run: %s requests", count(n))
		run, err := b.dryRunOnce(ward, policy, script, n)
		if err != nil {
			return err
		}
		peaks, cores = append(peaks, run.peak), append(cores, run.cpu.Seconds()/run.took.Seconds())
		rows = append(rows, []string{count(n), figure(float64(n) / run.took.Seconds()), figure(cores[len(cores)-1]), megabytes(run.peak)})
	}
	b.paragraph("## `ward dry-run`")
	b.paragraph("One whole command for each row, from a file to a file, with `--json` and %s local rules. Every line was the right decision, in order.", count(b.httpRules))
	b.table(rows)
	if slices.Equal(b.dryRunRows, []int{100_000, 1_000_000}) {
		b.atLeast("dry-run uses both cores: its processor time over its time", 1.5, cores[1])
		if peaks[0] > 0 {
			b.atMost("dry-run's memory is flat: its peak on 1,000,000 requests over that on 100,000", 1.25, peaks[1]/peaks[0])
		}
	}
	return b.dryRunByRules(ward)
}

// dryRunByRules compares the cost of a request under policies of several sizes.
func (b *bench) dryRunByRules(ward string) error {
	requests := slices.Max(b.dryRunRows)
	scripts, policies, micros := make([]script, len(b.dryRunRules)), make([]string, len(b.dryRunRules)), make([]samples, len(b.dryRunRules))
	for i, rules := range b.dryRunRules {
		var err error
		if scripts[i], err = b.script(rules); err != nil {
			return err
		}
		if policies[i], err = b.save(fmt.Sprint("dry-run ", rules), scripts[i].Policy()); err != nil {
			return err
		}
	}
	for range min(b.rounds, 3) {
		for i, rules := range b.dryRunRules {
			b.note("dry-run: %s rules", count(rules))
			run, err := b.dryRunOnce(ward, policies[i], scripts[i], requests)
			if err != nil {
				return err
			}
			micros[i] = append(micros[i], float64((run.took-run.loading).Microseconds())/float64(requests))
		}
	}
	rows := [][]string{{"local rules", "µs a request"}}
	for i, rules := range b.dryRunRules {
		rows = append(rows, []string{count(rules), micros[i].String()})
	}
	b.paragraph("From the first decision that is written to the end, for %s requests:", count(requests))
	b.table(rows)
	if slices.Equal(b.dryRunRules, []int{100, 100_000}) {
		b.atMost("dry-run's time for a request among 100,000 rules, over that among 100", 1.5, micros[1].median()/micros[0].median())
	}
	return nil
}

type usage struct {
	took, cpu time.Duration
	// loading is the part of took in which nothing had been written.
	loading time.Duration
	peak    float64
}

func (b *bench) dryRunOnce(ward, policy string, s script, n int) (used usage, err error) {
	requests := filepath.Join(b.dir, "requests.jsonl")
	defer os.Remove(requests)
	if err := writeRequests(requests, s, n); err != nil {
		return used, err
	}
	out, err := os.Create(filepath.Join(b.dir, "decisions.jsonl"))
	if err != nil {
		return used, err
	}
	defer out.Close()
	cmd := command(ward, "dry-run", policy, "--requests", requests, "--json")
	cmd.Stdout = out
	began := time.Now()
	p, err := start(cmd)
	if err != nil {
		return used, err
	}
	for running := true; running; {
		select {
		case <-p.exited:
			running = false
		case <-time.After(5 * time.Millisecond):
			used.peak = max(used.peak, peakMemory(cmd.Process.Pid))
			if written, err := out.Stat(); err == nil && written.Size() == 0 {
				used.loading = time.Since(began)
			}
		}
	}
	if p.err != nil {
		return used, p.err
	}
	used.took, used.cpu = time.Since(began), cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()
	if _, err := out.Seek(0, io.SeekStart); err != nil {
		return used, err
	}
	return used, checkDecisions(out, s.decisions, n)
}

func jsonLines[T any](values []T) (lines [][]byte) {
	for _, value := range values {
		lines = append(lines, testkit.Must(json.Marshal(value)))
	}
	return lines
}

// writeRequests repeats the script to n lines, and syncs them so that the disk is then at rest.
func writeRequests(path string, s script, n int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	lines, out := jsonLines(s.requests), bufio.NewWriterSize(file, 1<<20)
	for i := range n {
		out.Write(lines[i%len(lines)]) // Flush reports any error.
		out.WriteByte('\n')
	}
	return errors.Join(out.Flush(), file.Sync(), file.Close())
}

// checkDecisions wants n lines, which repeat the decisions in order.
func checkDecisions(out io.Reader, decisions []access.Decision, n int) error {
	want, lines, i := jsonLines(decisions), bufio.NewScanner(out), 0
	for ; lines.Scan(); i++ {
		if !bytes.Equal(lines.Bytes(), want[i%len(want)]) {
			return fmt.Errorf("line %d is %s, and should be %s", i+1, lines.Bytes(), want[i%len(want)])
		}
	}
	if lines.Err() == nil && i != n {
		return fmt.Errorf("there are %d decisions for %d requests", i, n)
	}
	return lines.Err()
}
