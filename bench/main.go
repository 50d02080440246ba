// Bench measures Ward beside OPA, cedar-go and Casbin, once they have given the
// same answers, and prints Markdown. Run it as "go run -C bench .".
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/wardpolicy/ward/bench/internal/engine"
)

// bench is one run: its settings, and what it has found so far.
type bench struct {
	sections                                   []string
	sizes, tangledSizes, loadSizes, dryRunRows []int
	unindexableSizes                           []int
	dryRunRules                                []int
	people                                     int
	filterSizes                                []int
	tableRows                                  int
	rounds, requests, connections, httpRules   int
	turn                                       time.Duration
	seed                                       uint64
	chart, parent                              string

	engines       []engine.Kind
	out, progress io.Writer
	// dir holds the run's policies, binaries and logs.
	dir     string
	targets []target
	panels  []panel
}

var sections = []string{"decide", "tangled", "hospital", "unindexable", "http", "load", "dry-run", "page", "filter"}

func main() {
	actAsChild()
	b, err := configure(os.Args[1:], os.Stdout, os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	status := 2
	if err == nil {
		status, err = 1, b.run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(status)
	}
}

// quick is what -quick stands for. Other flags win over it.
var quick = []string{
	"-sizes=10,1000", "-tangled-sizes=10,100", "-load-sizes=100,2000", "-dry-run-sizes=1000,10000",
	"-unindexable-sizes=100", "-people=1000", "-dry-run-rules=100,2000",
	"-filter-sizes=100", "-table-rows=10000", "-rounds=2", "-turn=20ms", "-requests=500",
}

func configure(args []string, out, progress io.Writer) (*bench, error) {
	b := &bench{
		sections: sections, sizes: []int{10, 1000, 10_000, 100_000}, tangledSizes: []int{10, 1000, 10_000, 100_000},
		unindexableSizes: []int{10, 1000, 10_000}, dryRunRules: []int{100, 100_000},
		loadSizes: []int{10_000, 100_000}, dryRunRows: []int{100_000, 1_000_000}, filterSizes: []int{1000, 10_000},
		engines: engine.All(), out: out, progress: progress,
	}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(progress)
	flags.Func("sections", "the `list` of what to run (default "+strings.Join(sections, ",")+")", func(list string) error {
		b.sections = strings.Split(list, ",")
		for _, name := range b.sections {
			if !slices.Contains(sections, name) {
				return fmt.Errorf("there is no section %q", name)
			}
		}
		return nil
	})
	flags.Var((*counts)(&b.sizes), "sizes", "the `list` of numbers of local rules, for decide")
	flags.Var((*counts)(&b.tangledSizes), "tangled-sizes", "the same `list` for tangled")
	flags.Var((*counts)(&b.unindexableSizes), "unindexable-sizes", "the same `list` for unindexable")
	flags.Var((*counts)(&b.dryRunRules), "dry-run-rules", "the same `list` for dry-run, whose cost for each request is compared")
	flags.IntVar(&b.people, "people", 100_000, "the number of people on the staff list, for hospital")
	flags.Var((*counts)(&b.loadSizes), "load-sizes", "the same `list` for load; rivals load only the largest")
	flags.Var((*counts)(&b.dryRunRows), "dry-run-sizes", "the `list` of numbers of requests, for dry-run")
	flags.Var((*counts)(&b.filterSizes), "filter-sizes", "the `list` of numbers of local rules, for filter")
	flags.IntVar(&b.tableRows, "table-rows", 1_000_000, "the number of rows in the table, for page")
	flags.IntVar(&b.httpRules, "http-rules", 1000, "the number of local rules, for http and dry-run")
	flags.IntVar(&b.connections, "connections", 256, "the number of HTTP connections")
	flags.IntVar(&b.requests, "requests", 10_000, "the number of different requests")
	flags.IntVar(&b.rounds, "rounds", 5, "the number of rounds, in each of which every engine has a turn")
	flags.DurationVar(&b.turn, "turn", 200*time.Millisecond, "the length of a turn in process; over HTTP it is five times that")
	flags.Uint64Var(&b.seed, "seed", 1, "the workloads' seed")
	flags.StringVar(&b.chart, "chart", "", "draw decide and tangled in this SVG `file`")
	flags.StringVar(&b.parent, "dir", os.TempDir(), "the `folder` to work in, whose disk the audit log is synced to")
	isQuick := flags.Bool("quick", false, "small sizes and short turns, to see that everything works")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	if *isQuick {
		if err := flags.Parse(slices.Concat(quick, args)); err != nil {
			return nil, err
		}
	}
	switch {
	case flags.NArg() > 0:
		return nil, fmt.Errorf("%q is not a flag", flags.Arg(0))
	case min(b.rounds, b.connections, b.httpRules, b.people) < 1 || b.turn <= 0:
		return nil, errors.New("-rounds, -connections, -http-rules, -people and -turn must be more than 0")
	case b.requests < batchSize:
		return nil, fmt.Errorf("-requests must be at least %d, to fill a batch", batchSize)
	case b.tableRows < fewestRows:
		return nil, fmt.Errorf("-table-rows must be at least %d", fewestRows)
	case b.chart != "" && !slices.Contains(b.sections, "decide") && !slices.Contains(b.sections, "tangled"):
		return nil, errors.New("-chart needs the section decide or tangled")
	}
	return b, nil
}

// counts is a flag's list of positive numbers, in rising order.
type counts []int

func (c *counts) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint([]int(*c)), "[]"), " ", ",")
}

func (c *counts) Set(list string) error {
	*c = nil
	for item := range strings.SplitSeq(list, ",") {
		n, err := strconv.Atoi(item)
		if err != nil || n < 1 {
			return fmt.Errorf("%q is not a number above 0", item)
		}
		*c = append(*c, n)
	}
	slices.Sort(*c)
	*c = slices.Compact(*c)
	return nil
}

func (b *bench) run() (err error) {
	if b.dir, err = os.MkdirTemp(b.parent, "ward-bench-"); err != nil {
		return err
	}
	if b.dir, err = filepath.Abs(b.dir); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(interrupted)
	go func() {
		<-interrupted
		os.RemoveAll(b.dir) // It may hold a gigabyte of logs.
		os.Exit(1)
	}()

	began := time.Now()
	run := map[string]func() error{
		"decide": b.decideNetwork, "tangled": b.decideTangled, "http": b.overHTTP, "load": b.load, "dry-run": b.dryRun,
		"hospital": b.decideHospital, "unindexable": b.decideUnindexable, "page": b.page, "filter": b.filter,
	}
	for _, name := range b.sections {
		if err := run[name](); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	b.printTargets()
	if err := b.printMachine(time.Since(began)); err != nil || b.chart == "" {
		return err
	}
	var chart bytes.Buffer
	drawChart(&chart, b.panels)
	return os.WriteFile(b.chart, chart.Bytes(), 0o644)
}
