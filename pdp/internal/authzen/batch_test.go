package authzen_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/spec/access"
)

func TestSemantics(t *testing.T) {
	c := serve(t, clinic())
	permit, deny, withhold, broken := object(ned), object(user("zoe")), object(sam), "7"
	logged := 0
	for _, each := range []struct {
		semantic    string
		asked, want []string
		decided     int
	}{
		{"execute_all", []string{deny, broken, permit, withhold}, []string{no, invalid("evaluations[1] must be an object"), yes, withheld}, 3},
		{"deny_on_first_deny", []string{permit, permit}, []string{yes, yes}, 2},
		{"deny_on_first_deny", []string{permit, deny, permit}, []string{yes, no}, 2},
		{"deny_on_first_deny", []string{withhold, permit}, []string{withheld}, 1},
		{"deny_on_first_deny", []string{broken, permit}, []string{invalid("evaluations[0] must be an object")}, 0},
		{"permit_on_first_permit", []string{deny, deny}, []string{no, no}, 2},
		{"permit_on_first_permit", []string{deny, withhold, permit, permit}, []string{no, withheld, yes}, 3},
	} {
		c.ask(batch, read, chart, semantic(each.semantic), items(each.asked...)).is(object(items(each.want...)))
		before := logged
		if logged = len(c.logged(audit.KindDecision)); logged-before != each.decided {
			t.Errorf("%s of %s logged %d decisions, want %d", each.semantic, each.asked, logged-before, each.decided)
		}
	}
}

func TestAnItemReplacesADefaultWhole(t *testing.T) {
	c := serve(t, clinic())
	c.ask(batch, user("visitor", `"roles":["nurse"]`), read, chart, items(
		object(user("visitor")), object(resource("chart", "c2")), object(`"resource":{"id":"c2"}`), object(`"subject":null`), "null",
	)).is(object(items(
		no, invalid("resource.ward is required but absent"), invalid("evaluations[2].resource.type is missing"), yes, invalid("evaluations[4] must be an object"),
	)))
	c.ask(batch, sam, read, chart, capable, items(object(), object(context()), object())).is(object(items(obliged, withheld, obliged)))
	// Nothing that one item lays over the shared context reaches the next.
	c.ask(batch, ned, read, chart, context(marketing), items(object(action("read", `"purpose":"care"`)), object())).is(object(items(yes, no)))
	c.ask(batch, ned, action("read", marketing), chart, items(object(context(`"purpose":"care"`)), object(read))).is(object(items(no, yes)))
}

func TestAMalformedBatchIsRefusedWhole(t *testing.T) {
	c := serve(t, clinic())
	good := items(object(ned, read, chart))
	c.ask(batch, ned, read, chart, `"evaluations":{}`).fails(400, "evaluations must be a list")
	c.ask(batch, good, semantic("first")).fails(400, `"permit_on_first_permit", not "first"`)
	c.ask(batch, good, `"options":{"evaluations_semantic":1}`).fails(400, "options.evaluations_semantic must be a string")
	c.ask(batch, good, `"options":[]`).fails(400, "options must be an object")
	c.ask(batch, good, anyone).fails(400, "subject.id is missing")
	c.ask(batch, read, chart, items(object(ned), object(sam, ned))).fails(400, `duplicate key at "/evaluations/1/subject"`)
}

// padding is a context of exactly this many bytes.
func padding(size int) string {
	return context(`"pad":"` + strings.Repeat("x", size-len(`{"pad":""}`)) + `"`)
}

func TestBatchLimits(t *testing.T) {
	c := serve(t, clinic())
	times := func(n int, item string) string { return items(slices.Repeat([]string{item}, n)...) }
	c.ask(batch, ned, read, chart, times(1000, "{}")).is(object(times(1000, yes)))
	c.ask(batch, ned, read, chart, times(1001, "{}")).fails(400, "limit of 1000 evaluations")
	c.ask(batch, ned, read, chart, times(1001, "0")).fails(400, "limit of 1000 evaluations")

	// With this default an item is exactly at the limit, and so are eight together.
	item := object(ned, read, chart)
	room := access.MaxRequestBytes - len(item)
	c.ask(batch, padding(room), times(8, item)).is(object(times(8, yes)))
	c.ask(batch, padding(room), times(9, item)).fails(413, "with its defaults counted for each evaluation, the batch is over the limit of 8 MiB")
	c.ask(batch, times(1, item), padding(room+1)).fails(413, "evaluations[0], with the defaults that it takes: the request is over the limit of 1 MiB")
	c.ask(batch, items(item, object(ned, read, chart, padding(room)))).fails(413, "evaluations[1]")

	// A default counts wherever it is taken, and only there.
	c.ask(batch, ned, read, chart, padding(100<<10), times(100, `{"context":null}`)).fails(413, "8 MiB")
	c.ask(batch, ned, read, chart, padding(100<<10), times(100, `{"context":{}}`)).is(object(times(100, yes)))
	c.ask(batch, ned, read, chart, strings.Replace(padding(100<<10), "context", `\u0063ontext`, 1), times(100, "{}")).fails(413, "8 MiB")

	c.ask(batch, ned, read, chart, padding(room)).fails(413, "the request is over the limit of 1 MiB")
	if got := len(c.logged(audit.KindDecision)); got != 1108 {
		t.Errorf("logged %d decisions, want those of the three batches within the limits", got)
	}
}

func TestNestingLimit(t *testing.T) {
	c := serve(t, clinic())
	nested := func(depth int) string { return `"x":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) }
	c.ask(single, ned, read, chart, nested(100)).is(yes)
	for _, path := range []string{single, batch, subjectSearch, actionSearch} {
		c.ask(path, ned, read, chart, nested(101)).fails(400, "limit of 100")
		c.ask(path, ned, read, chart, nested(100_000)).fails(400, "limit of 100")
	}
}
