package main

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/bench/internal/engine"
	"github.com/wardpolicy/ward/spec/access"
)

// contestant is one engine at one size.
type contestant struct {
	name string
	engine.Engine
	// questions are those of the requests that it had time for, and want are Ward's answers.
	questions []engine.Question
	want      []access.Reason
	// perTurn is how many it is asked in a turn, from next onwards.
	perTurn, next int
	micros        samples
}

// contest is every engine at one size. Ward is the first contestant.
type contest struct {
	// size is the number of local rules, or of people.
	size                 int
	contestants          []*contestant
	allowed, allocations float64
	scaling, control     samples
}

// lead returns how many times as fast Ward is as the fastest rival, and that rival.
func (c *contest) lead() (float64, string) {
	best := slices.MinFunc(c.contestants[1:], func(a, b *contestant) int { return cmp.Compare(a.micros.median(), b.micros.median()) })
	return best.micros.median() / c.contestants[0].micros.median(), best.name
}

// hold loads every engine, checks its answers, and then times them in turn.
func (b *bench) hold(size int, entrants []engine.Entrant, requests []access.Request) (*contest, error) {
	c := &contest{size: size}
	for _, kind := range entrants { // One at a time, so that their data is not interleaved in memory.
		loaded, err := kind.Open()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", kind.Name, err)
		}
		c.contestants = append(c.contestants, &contestant{name: kind.Name, Engine: loaded})
	}
	ward := c.contestants[0]
	runtime.GC()
	for _, entrant := range c.contestants {
		if err := b.check(entrant, requests, ward); err != nil {
			return nil, fmt.Errorf("%s: %w", entrant.name, err)
		}
		requests = requests[:len(ward.want)]
	}
	c.allowed = allowedShare(ward.want)

	runtime.GC()
	for round := range b.rounds {
		for i := range c.contestants {
			entrant := c.contestants[(round+i)%len(c.contestants)]
			began := time.Now()
			if err := entrant.ask(entrant.next, entrant.perTurn); err != nil {
				return nil, fmt.Errorf("%s: %w", entrant.name, err)
			}
			entrant.micros = append(entrant.micros, time.Since(began).Seconds()*1e6/float64(entrant.perTurn))
			entrant.next += entrant.perTurn
		}
	}

	// Only the figures are kept, so that a rival's garbage does not take Ward's second core.
	for _, entrant := range c.contestants[1:] {
		entrant.Prepare, entrant.questions = nil, nil
	}
	runtime.GC()
	err := b.timeWardAlone(c)
	ward.Prepare, ward.questions = nil, nil
	return c, err
}

// fewest is how many requests even the slowest engine is asked.
const fewest = 20

// check puts the requests to an engine, for about as long as all its turns will take, and
// holds its answers to Ward's. Ward comes first, and sets them. Only those requests are timed.
func (b *bench) check(c *contestant, requests []access.Request, ward *contestant) error {
	var spent time.Duration
	for done := 0; done < len(requests) && spent < time.Duration(b.rounds)*b.turn; done = len(c.questions) {
		// Inputs are made many at a time, so that they do not lie scattered among garbage.
		for i := done; i < min(len(requests), done+max(fewest, done/4)); i++ {
			question, err := c.Prepare(&requests[i])
			if err != nil {
				return fmt.Errorf("request %d: %w", i, err)
			}
			c.questions = append(c.questions, question)
		}
		began := time.Now()
		if c == ward {
			for i, question := range c.questions[done:] {
				reason, err := question()
				if err != nil || reason == access.ReasonInvalidRequest {
					return fmt.Errorf("request %d is not valid: %+v", done+i, requests[done+i])
				}
				c.want = append(c.want, reason)
			}
		} else {
			c.want = ward.want[:len(c.questions)]
			if err := c.ask(done, len(c.questions)-done); err != nil {
				return err
			}
		}
		spent += time.Since(began)
	}
	if share := allowedShare(c.want); share < 0.1 || share > 0.9 {
		return fmt.Errorf("%.0f%% of its %d requests are allowed, which is no fair mix", 100*share, len(c.want))
	}
	n := len(c.questions)
	c.perTurn = max(int(float64(n)*b.turn.Seconds()/max(spent.Seconds(), 1e-6)), (n+b.rounds-1)/b.rounds)
	if c.perTurn > n/2 { // Whole passes make every turn the same.
		c.perTurn = max(n, c.perTurn/n*n)
	}
	return nil
}

func allowedShare(reasons []access.Reason) (share float64) {
	for _, reason := range reasons {
		if reason.Allows() {
			share++
		}
	}
	return share / float64(len(reasons))
}

// ask puts n questions, from one of them onwards and round again, and wants the right answers.
func (c *contestant) ask(from, n int) error {
	for i := from % len(c.questions); n > 0; n-- {
		got, err := c.questions[i]()
		if err != nil {
			return fmt.Errorf("request %d: %w", i, err)
		}
		if got != c.want[i] {
			return fmt.Errorf("the answers differ at request %d: it gives %q and Ward gives %q", i, got, c.want[i])
		}
		i++
		if i == len(c.questions) {
			i = 0
		}
	}
	return nil
}

// timeWardAlone counts Ward's allocations, and alternates between one goroutine and two.
func (b *bench) timeWardAlone(c *contest) error {
	ward := c.contestants[0]
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	if err := ward.ask(0, ward.perTurn); err != nil {
		return err
	}
	runtime.ReadMemStats(&after)
	c.allocations = float64(after.Mallocs-before.Mallocs) / float64(ward.perTurn)

	for range b.rounds {
		scaling, err := twoOverOne(func(i int) error { return ward.ask(i*len(ward.questions)/2, ward.perTurn) })
		if err != nil {
			return err
		}
		// Two virtual cores may be two threads of one real one. This shows what they allow.
		control, _ := twoOverOne(func(int) error {
			own := map[int]int{}
			for i := range int(b.turn / (10 * time.Nanosecond)) {
				own[i&63]++
			}
			return nil
		})
		c.scaling, c.control = append(c.scaling, scaling), append(c.control, control)
	}
	return nil
}

// twoOverOne returns the throughput of some work on two goroutines, over that on one.
func twoOverOne(work func(i int) error) (float64, error) {
	var took [2]time.Duration
	for more := range took {
		var group errgroup.Group
		began := time.Now()
		for i := range 1 + more {
			group.Go(func() error { return work(i) })
		}
		if err := group.Wait(); err != nil {
			return 0, err
		}
		took[more] = time.Since(began)
	}
	return 2 * took[0].Seconds() / took[1].Seconds(), nil
}

func (b *bench) printContests(title, sizeIs string, contests []*contest) {
	var rows [][]string
	row := func(name string, cell func(*contest) string) {
		cells := []string{name}
		for _, c := range contests {
			cells = append(cells, cell(c))
		}
		rows = append(rows, cells)
	}
	row(sizeIs, func(c *contest) string { return count(c.size) })
	var notes []string
	for i, kind := range contests[0].contestants {
		mark := ""
		if help := helpFor(contests, i); help != "" {
			mark = strings.Repeat("†", len(notes)+1)
			notes = append(notes, mark+" "+help)
		}
		row(kind.name, func(c *contest) string {
			if i >= len(c.contestants) {
				return "–"
			}
			cell := c.contestants[i].micros.String()
			if n := len(c.contestants[i].want); n < b.requests {
				cell += fmt.Sprintf(" (first %s)", count(n))
			}
			return strings.TrimSpace(cell + " " + mark)
		})
	}
	row("the fastest rival's time over Ward's", func(c *contest) string {
		if len(c.contestants) == 1 {
			return "–"
		}
		lead, rival := c.lead()
		return fmt.Sprintf("**%s** (%s)", figure(lead), rival)
	})
	row("Ward's allocations a decision", func(c *contest) string { return fmt.Sprintf("%.2f", c.allocations) })
	row("Ward on two goroutines over one", func(c *contest) string { return c.scaling.String() })
	row("a loop that shares nothing, likewise", func(c *contest) string { return c.control.String() })
	row("requests allowed", func(c *contest) string { return fmt.Sprintf("%.0f%%", 100*c.allowed) })

	b.paragraph("## %s", title)
	b.paragraph("In process, in µs a decision on one goroutine: the median of %d interleaved rounds, ± half their range. Every engine gave the same\n"+
		"deciding step for the same %s requests, or for as many of the first as it had time for. A slow engine's rounds\n"+
		"share those out, so its range also shows how the requests differ.", b.rounds, count(b.requests))
	b.table(rows)
	for _, note := range notes {
		b.paragraph("%s", note)
	}
}

// helpFor returns what was done for an engine at the largest size that it ran at.
func helpFor(contests []*contest, entrant int) (help string) {
	for _, c := range contests {
		if entrant < len(c.contestants) {
			help = c.contestants[entrant].Help
		}
	}
	return help
}
