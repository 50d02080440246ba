package pep_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

var (
	byPhysician = sync.OnceValue(func() *pdp.Policy { return testkit.Must(pdp.Load("testdata/lists", "local")) })
	listRecords = access.Request{Subject: clinician, Resource: access.Resource{Type: "record"}, Operation: "read"}
)

// table is rows in the order of their ids. Each one's value is its id.
type table []pep.Row[string]

func (rows table) fetch(_ context.Context, after string, limit int) ([]pep.Row[string], error) {
	first := slices.IndexFunc(rows, func(row pep.Row[string]) bool { return row.Resource.ID > after })
	if first < 0 {
		return nil, nil
	}
	return rows[first:min(first+limit, len(rows))], nil
}

func tableOf(ids ...string) (rows table) {
	for _, id := range ids {
		rows = append(rows, pep.Row[string]{Resource: access.Resource{ID: id}, Value: id})
	}
	return rows
}

// patients returns n rows, and the ids of those that are Ada's.
func patients(n int, isAdas func(i int) bool) (rows table, adas []string) {
	for i := range n {
		id, physician := fmt.Sprintf("patient-%05d", i), "ben"
		if isAdas(i) {
			physician, adas = "ada", append(adas, id)
		}
		rows = append(rows, pep.Row[string]{Resource: access.Resource{ID: id, Attributes: access.Attributes{"physician": physician}}, Value: id})
	}
	return rows, adas
}

// witness notes what its policy is asked.
type witness struct {
	policy  *pdp.Policy
	asked   int
	allowed []string
}

func (w *witness) Check(ctx context.Context, request access.Request) (access.Decision, error) {
	decision, err := w.policy.Check(ctx, request)
	w.asked++
	if decision.Allowed {
		w.allowed = append(w.allowed, request.Resource.ID)
	}
	return decision, err
}

func TestPagesSkipAndRepeatNothingAndDecideNoRowInVain(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		share, size := random.Float64(), 1+random.IntN(12)
		rows, adas := patients(random.IntN(80), func(int) bool { return random.Float64() < share })
		seen := &witness{policy: byPhysician()}
		guard := pep.New(seen)
		var released []string
		for cursor := ""; ; {
			page := testkit.Must(pep.ReleasePage(t.Context(), guard, listRecords, cursor, size, rows.fetch))
			released = append(released, page.Items...)
			if !slices.Equal(seen.allowed, released) || len(page.Items) > size || page.Next != "" && len(page.Items) < size {
				t.Fatalf("seed %d: a page of %d is %+v, after %q were allowed", seed, size, page, seen.allowed)
			}
			if page.Next == "" {
				break
			}
			cursor = page.Next
		}
		if !slices.Equal(released, adas) || seen.asked != len(rows) {
			t.Fatalf("seed %d: got %q in %d decisions, want %q in %d", seed, released, seen.asked, adas, len(rows))
		}
	}
}

func TestALongRunOfDeniedRowsEndsThePageAndItsCursorHidesThem(t *testing.T) {
	rows, adas := patients(2500, func(i int) bool { return i == 0 || i == 2499 })
	seen, fetches := &witness{policy: byPhysician()}, 0
	fetch := func(ctx context.Context, after string, limit int) ([]pep.Row[string], error) {
		fetches++
		return rows.fetch(ctx, after, limit)
	}
	guard, cursor := pep.New(seen), ""
	for i, want := range [][]string{adas[:1], {}, adas[1:]} {
		seen.asked, fetches = 0, 0
		page := testkit.Must(pep.ReleasePage(t.Context(), guard, listRecords, cursor, 5, fetch))
		cursor = page.Next
		sealed := string(testkit.Must(base64.RawURLEncoding.DecodeString(cursor)))
		if !slices.Equal(page.Items, want) || (cursor == "") != (i == 2) || strings.Contains(sealed, "patient") || seen.asked > 1005 || fetches > 10 {
			t.Errorf("page %d is %+v, after %d decisions and %d fetches", i, page, seen.asked, fetches)
		}
	}
}

func TestAPageOfFiftyWritesFiftyOneRecords(t *testing.T) {
	site := pdptest.Start(t, byPhysician())
	guard := pep.New(newClient(t, site.Address, pep.WithIdentity(site.Agent)))
	rows, adas := patients(100, func(int) bool { return true })
	ctx, request := pep.ContextWithSubject(t.Context(), clinician), listRecords
	request.Subject = access.Subject{}
	before := len(pdptest.Records(t, site.Store))

	made := testkit.Must(guard.Filter(ctx, request))
	page := testkit.Must(pep.ReleasePage(ctx, guard, request, "", 50, rows.fetch))
	records := pdptest.Records(t, site.Store)[before:]
	if !made.Exact || !slices.Equal(page.Items, adas[:50]) || len(records) != 51 || records[0].ID != made.ID || records[0].Kind != audit.KindFilter {
		t.Fatalf("got %+v and %d items, with %d records", made, len(page.Items), len(records))
	}
	for i, record := range records[1:] {
		if !record.Allowed() || record.Request.Resource.ID != adas[i] || record.Request.Subject.ID != "ada" {
			t.Errorf("record %d is %s", i, record)
		}
	}
}

func TestAPageIsDecidedWithinTheLimitsOfABatch(t *testing.T) {
	site := pdptest.Start(t, byPhysician())
	guard := pep.New(newClient(t, site.Address, pep.WithIdentity(site.Agent), pep.WithTimeout(time.Minute)), quiet)
	rows, adas := patients(1100, func(int) bool { return true })
	large := strings.Repeat("x", 900<<10)
	for _, row := range rows[:10] {
		row.Resource.Attributes["undeclared"] = large
	}
	rows[20].Resource.Attributes["undeclared"] = large + large
	rows[21].Resource.Attributes["physician"] = nil
	page := testkit.Must(pep.ReleasePage(t.Context(), guard, listRecords, "", math.MaxInt, rows.fetch))
	if !slices.Equal(page.Items, slices.Delete(adas, 20, 22)) || page.Next != "" {
		t.Errorf("got %d items, and the cursor %q", len(page.Items), page.Next)
	}

	oversized := listRecords
	oversized.Context = access.Attributes{"justification": large + large}
	if _, err := pep.ReleasePage(t.Context(), guard, oversized, "", 1, rows.fetch); !errors.Is(err, pep.ErrOverLimit) {
		t.Errorf("a list whose own request is too large gave %v", err)
	}
}

func TestARowTakesOnlyWhatItLacksFromTheList(t *testing.T) {
	rows, adas := patients(3, func(int) bool { return true })
	rows[1].Resource.Attributes["ward"] = "general"
	request := listRecords
	request.Resource.Attributes = access.Attributes{"ward": "secure"}
	if page := testkit.Must(pep.ReleasePage(t.Context(), pep.New(byPhysician()), request, "", 3, rows.fetch)); !slices.Equal(page.Items, adas[1:2]) {
		t.Errorf("got %q", page.Items)
	}
}

func TestAPageFailsWhole(t *testing.T) {
	var reviewed []string
	guard := pep.New(policy(), pep.WithObligation("anonymise", anonymiseText), pep.WithEffect("review", func(_ context.Context, o pep.Obligation) error {
		reviewed = append(reviewed, o.Request.Resource.ID)
		return nil
	}))
	wantRefused := func(guard *pep.Guard, request access.Request, size int, fetch pep.Fetch[string], kind error, words string) {
		t.Helper()
		page, err := pep.ReleasePage(t.Context(), guard, request, "", size, fetch)
		wantRefusal(t, err, kind, words)
		if page.Items != nil || page.Next != "" {
			t.Errorf("%v came with %+v", err, page)
		}
	}
	fixed := func(rows table) pep.Fetch[string] {
		return func(context.Context, string, int) ([]pep.Row[string], error) { return rows, nil }
	}
	wantRefused(guard, listRecords, 5, fixed(tableOf("watched", "private-odd")), pep.ErrDenied, `"shred"`)
	if len(reviewed) > 0 {
		t.Errorf("a page that was bound to be refused had %q reviewed", reviewed)
	}
	unreadable := tableOf("open", "private", "shared")
	unreadable[1].Value = "unreadable"
	wantRefused(guard, listRecords, 2, unreadable.fetch, pep.ErrDenied, "cannot anonymise")
	wantRefused(pep.New(stoppedPDP(t)), listRecords, 5, unreadable.fetch, pep.ErrUnavailable, "")
	wantRefused(guard, listRecords, 0, unreadable.fetch, pep.ErrDenied, "at least 1")
	wantRefused(guard, access.Request{}, 5, table{}.fetch, pep.ErrDenied, "no subject")
	wantRefused(guard, listRecords, 5, fixed(tableOf("open", "open")), pep.ErrUnavailable, "one key twice")
	wantRefused(guard, listRecords, 5, fixed(tableOf("")), pep.ErrUnavailable, "no key")
	for words, spoil := range map[string]func(*access.Request){
		`operation "reed"`:       func(r *access.Request) { r.Operation = "reed" },
		`resource.type "rekord"`: func(r *access.Request) { r.Resource.Type = "rekord" },
		`policy_set "other"`:     func(r *access.Request) { r.PolicySet = "other" },
		"context.justification":  func(r *access.Request) { r.Context = access.Attributes{"justification": 1} },
		"subject.id":             func(r *access.Request) { r.Subject.ID = "\xff" },
	} {
		request := listRecords
		spoil(&request)
		wantRefused(guard, request, 5, unreadable.fetch, pep.ErrDenied, strings.ReplaceAll(words, `"`, `\"`))
	}

	down := errors.New("the database is down")
	page, err := pep.ReleasePage(t.Context(), guard, listRecords, "", 5, func(context.Context, string, int) ([]pep.Row[string], error) { return unreadable, down })
	if err != down || page.Items != nil {
		t.Errorf("got %+v, %v", page, err)
	}

	watched := tableOf("private-watched", "sealed", "watched")
	watched[0].Value = secret
	page = testkit.Must(pep.ReleasePage(t.Context(), guard, listRecords, "", 5, watched.fetch))
	if got := fmt.Sprint(page.Items, reviewed); got != "[patient watched] [private-watched watched]" {
		t.Errorf("released and reviewed: %s", got)
	}
}

func TestAListThatIsInvalidDoesNotPassForAnEmptyOne(t *testing.T) {
	strict := testkit.Must(pdp.LoadFS(fstest.MapFS{
		"records.hcl":  {Data: testkit.Must(os.ReadFile("testdata/lists/records.hcl"))},
		"settings.hcl": {Data: []byte(`settings { undeclared_attributes = "refuse" }`)},
	}, "local"))
	guard := pep.New(strict, quiet)
	rows, adas := patients(3, func(int) bool { return true })
	rows[1].Resource.Attributes["odd"] = true
	if page := testkit.Must(pep.ReleasePage(t.Context(), guard, listRecords, "", 5, rows.fetch)); !slices.Equal(page.Items, []string{adas[0], adas[2]}) {
		t.Errorf("with one invalid row, got %q", page.Items)
	}
	for words, spoil := range map[string]func(*access.Request){
		"subject attribute":  func(r *access.Request) { r.Subject.Attributes = access.Attributes{"odd": true} },
		"context attribute":  func(r *access.Request) { r.Context = access.Attributes{"odd": true} },
		"resource.ward must": func(r *access.Request) { r.Resource.Attributes = access.Attributes{"ward": 7} },
	} {
		request := listRecords
		spoil(&request)
		_, err := pep.ReleasePage(t.Context(), guard, request, "", 5, rows.fetch)
		wantRefusal(t, err, pep.ErrDenied, words)
	}
}

func TestACursorIsGoodOnlyForItsListAndUnderItsKey(t *testing.T) {
	key := pep.WithCursorKey([]byte(strings.Repeat("k", 32)))
	rows, odd := tableOf("a", "b"), strings.Repeat("\x80\x00", 32)
	rows[0].Key = odd
	cursor := testkit.Must(pep.ReleasePage(t.Context(), pep.New(policy(), key), listRecords, "", 1, rows.fetch)).Next
	resume := func(guard *pep.Guard, request access.Request, cursor string) (after string, err error) {
		_, err = pep.ReleasePage(t.Context(), guard, request, cursor, 1, func(_ context.Context, key string, _ int) ([]pep.Row[string], error) {
			after = key
			return nil, nil
		})
		return after, err
	}
	replica := pep.New(policy(), key)
	if after, err := resume(replica, listRecords, cursor); after != odd || err != nil {
		t.Errorf("a replica resumed after %q: %v", after, err)
	}

	wantBad := func(after string, err error) {
		t.Helper()
		if after != "" || !errors.Is(err, pep.ErrBadCursor) || !errors.Is(err, pep.ErrDenied) {
			t.Errorf("it resumed after %q: %v", after, err)
		}
	}
	anothers, updates := listRecords, listRecords
	anothers.Subject.ID, updates.Operation = "ben", "update"
	wantBad(resume(replica, anothers, cursor))
	wantBad(resume(replica, updates, cursor))
	wantBad(resume(pep.New(policy()), listRecords, cursor))
	for _, damaged := range []string{"a", "AAAA", "%", cursor[4:], cursor + "AAAA"} {
		wantBad(resume(replica, listRecords, damaged))
	}

	defer func() {
		if recover() == nil {
			t.Error("a short key was accepted")
		}
	}()
	pep.New(policy(), pep.WithCursorKey([]byte("password")))
}

func TestAnEmptyPageIsAPermitAndAFilterIsNot(t *testing.T) {
	guard := pep.New(policy(), quiet)
	for name, test := range map[string]struct {
		ask      func(context.Context)
		isPermit bool
	}{
		"empty":      {func(ctx context.Context) { pep.ReleasePage(ctx, guard, listRecords, "", 1, table{}.fetch) }, true},
		"all denied": {func(ctx context.Context) { pep.ReleasePage(ctx, guard, listRecords, "", 1, tableOf("sealed").fetch) }, true},
		"refused":    {func(ctx context.Context) { pep.ReleasePage(ctx, guard, listRecords, "", 1, tableOf("private").fetch) }, false},
		"a filter":   {func(ctx context.Context) { testkit.Must(guard.Filter(ctx, listRecords)) }, false},
	} {
		t.Run(name, func(t *testing.T) {
			route := guard.Middleware(pep.Mappings{"/": pep.InHandler()})(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { test.ask(r.Context()) }))
			status, _ := serveAsAda(route, "GET", "/", "")

			unary := serveRPC(t, connect.NewUnaryHandlerSimple(procedure, func(ctx context.Context, _ *text) (*text, error) {
				test.ask(ctx)
				return wrapperspb.String("sent"), nil
			}, guarded(guard, pep.InHandler())))
			streaming := serveRPC(t, connect.NewServerStreamHandlerSimple(procedure, func(ctx context.Context, _ *text, stream *connect.ServerStream[text]) error {
				test.ask(ctx)
				return stream.Send(wrapperspb.String("sent"))
			}, guarded(guard, pep.InHandler())))
			stream := testkit.Must(streaming.CallServerStream(t.Context(), connect.NewRequest(new(text))))
			defer stream.Close()

			got := []bool{status == http.StatusOK, callUnary(t, unary, "") == "sent", stream.Receive()}
			if slices.Contains(got, !test.isPermit) {
				t.Errorf("the route, the call and the stream answered: %v", got)
			}
		})
	}
}

func TestAFilterIsTheSameEmbeddedAndOverTheNetwork(t *testing.T) {
	site := pdptest.Start(t, byPhysician())
	remote, embedded := pep.New(newClient(t, site.Address, pep.WithIdentity(site.Agent))), pep.New(byPhysician())
	got, want := testkit.Must(remote.Filter(t.Context(), listRecords)), testkit.Must(embedded.Filter(t.Context(), listRecords))
	if fmt.Sprint(got.Condition) != fmt.Sprint(want.Condition) || !strings.Contains(fmt.Sprint(got.Condition), "ada") || got.Revision != byPhysician().Revision() {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for _, guard := range []*pep.Guard{remote, embedded} {
		_, err := guard.Filter(t.Context(), read("r1"))
		wantRefusal(t, err, pep.ErrDenied, "resource.id")
	}
	_, err := pep.New(stoppedPDP(t)).Filter(t.Context(), listRecords)
	wantRefusal(t, err, pep.ErrUnavailable, "")
	_, err = pep.New(&witness{}).Filter(t.Context(), listRecords)
	wantRefusal(t, err, pep.ErrUnavailable, "no Filter method")
}
