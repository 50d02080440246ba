package pep_test

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/big"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/wardpolicy/ward/internal/testing/pdptest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// valuesPolicy denies by a rule whose name tells what it has read.
const valuesPolicy = `
context {
  attributes = {
    s  = optional(string)
    n  = optional(number)
    b  = optional(bool)
    t  = optional(timestamp)
    ls = optional(list(string))
    ln = optional(list(number))
    ms = optional(map(string))
    mb = optional(map(bool))
    ml = optional(map(list(string)))
    d  = optional(date)
    du = optional(duration)
    o  = optional(object({ k = optional(date) }))
    lo = optional(list(object({ k = optional(bool) })))
  }
}
resource "r" {
  operation "o" {}
}
policy_set "p" {
  permit "nothing" { resource = "r" }
  deny "text"  { when = context.s != null && contains(["a", "WARN", "10.0.0.1", "1m30s", "4", "2026-06-01T12:00:00Z"], context.s) }
  deny "four"  { when = context.n != null && context.n == 4 }
  deny "nanos" { when = context.n != null && context.n == 90000000000 }
  deny "false" { when = context.b != null && !context.b }
  deny "noon"  { when = context.t != null && context.t == timestamp("2026-06-01T12:00:00Z") }
  deny "empty" { when = context.ls != null && length(context.ls) == 0 }
  deny "items" { when = context.ls != null && contains(context.ls, "a") || context.ln != null && contains(context.ln, 4) }
  deny "day"   { when = context.d != null && context.d == date("2026-06-01") || context.o.k != null }
  deny "long"  { when = context.du != null && context.du == duration("90s") }
  deny "item"  { when = context.lo != null && anytrue([for o in context.lo : o.k != null]) }
  deny "field" { when = context.ms["k"] != null || context.mb["k"] != null || context.ml["k"] != null }
}`

type (
	shouted   string
	sqlArray  []string
	failing   struct{ Panics bool }
	badNumber int
	endless   struct{}
	day       struct{ time.Time }
	flags     struct {
		Withdrawn bool `json:"k,omitempty"`
	}
)

func (s shouted) MarshalText() ([]byte, error)  { return []byte(strings.ToUpper(string(s))), nil }
func (a sqlArray) Value() (driver.Value, error) { return "{" + strings.Join(a, ",") + "}", nil }
func (d day) MarshalText() ([]byte, error)      { return d.AppendFormat(nil, time.DateOnly), nil }
func (badNumber) MarshalText() ([]byte, error)  { return nil, errors.New("no name") }
func (e endless) Value() (driver.Value, error)  { return e, nil }

func (f *failing) Value() (driver.Value, error) {
	if f.Panics {
		panic("torn")
	}
	return nil, errors.New("torn")
}

var noon = time.Date(2026, 6, 1, 14, 0, 0, 0, time.FixedZone("", 2*3600))

// goValues gives the deciding rule's name, or words of the error.
var goValues = []struct {
	attribute string
	value     any
	want      string
}{
	{"s", noon, "text"}, {"t", noon, "noon"}, {"t", sql.NullTime{Time: noon, Valid: true}, "noon"},
	{"t", time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC), "outside the years"},
	{"s", sql.NullString{String: "a", Valid: true}, "text"}, {"s", sql.NullString{String: "a"}, "nothing"},
	{"s", (*sql.NullString)(nil), "nothing"}, {"s", (*big.Int)(nil), "nothing"},
	{"n", sql.Null[int32]{V: 4, Valid: true}, "four"}, {"b", sql.NullBool{Valid: true}, "false"},
	{"s", netip.MustParseAddr("10.0.0.1"), "text"}, {"s", net.ParseIP("10.0.0.1"), "text"},
	{"s", big.NewInt(4), "text"}, {"s", *big.NewInt(4), "text"},
	{"s", slog.LevelWarn, "text"}, {"n", slog.LevelWarn, "four"}, {"mb", slog.LevelWarn, "must be a map"},
	{"s", 90 * time.Second, "text"}, {"n", 90 * time.Second, "nanos"},
	{"d", "2026-06-01", "day"}, {"d", day{noon}, "day"}, {"d", noon, "whose day depends on the zone"}, {"o", map[string]day{"k": {noon}}, "day"},
	{"du", 90 * time.Second, "long"}, {"du", "1m30s", "long"}, {"du", 90, "must be a duration"},
	{"lo", []flags{{}}, "item"}, {"lo", []*flags{nil}, "not null"}, {"o", flags{}, "context.o.k must be a date"}, {"o", time.Second, "must be an object"},
	{"s", shouted("a"), "text"}, {"ls", sqlArray{"a"}, "items"}, {"ln", []byte{4}, "items"},
	{"n", badNumber(4), "four"}, {"s", badNumber(4), "must be a string"},
	{"ls", []string(nil), "empty"}, {"mb", flags{}, "field"}, {"mb", (*flags)(nil), "nothing"},
	{"s", failing{}, "Value method failed: torn"}, {"ms", &failing{Panics: true}, "Value method failed: torn"},
	{"s", endless{}, "refers to itself"}, {"ms", errors.New("x"), "exports no field"},
	{"ls", make(chan int), "not a Go chan int"}, {"ms", map[int]string{}, "not a Go map[int]string"},
	{"n", math.NaN(), "finite"}, {"n", json.Number("4.0"), "four"}, {"n", int64(1 << 53), "2^53"},
	{"s", "\xff", "not valid UTF-8"}, {"ms", map[string]string{"\xff": ""}, "not valid UTF-8"},
}

// bothSides returns a function that has an embedded policy and a real server decide on a context.
func bothSides(t *testing.T) func(access.Attributes) (embedded, remote access.Decision) {
	policy := testkit.Must(pdp.LoadFS(fstest.MapFS{"policy.hcl": {Data: []byte(valuesPolicy)}}, ""))
	site := pdptest.Start(t, policy)
	client := newClient(t, site.Address, pep.WithIdentity(site.Agent), pep.WithTimeout(time.Minute))
	return func(context access.Attributes) (embedded, remote access.Decision) {
		request := access.Request{Subject: access.Subject{ID: "u"}, Resource: access.Resource{Type: "r", ID: "1"}, Operation: "o", Context: context}
		remote, err := client.Check(t.Context(), request)
		if err != nil {
			t.Fatalf("%#v: %v", context, err)
		}
		return policy.Decide(request), remote
	}
}

func TestGoValuesMeanTheSameOnBothSides(t *testing.T) {
	decide := bothSides(t)
	for _, c := range goValues {
		embedded, remote := decide(access.Attributes{c.attribute: c.value})
		for _, got := range []access.Decision{embedded, remote} {
			if got.Rule != "global/p/"+c.want && !strings.Contains(got.Error, c.want) {
				t.Errorf("%s = %#v: want %s, got %+v", c.attribute, c.value, c.want, got)
			}
		}
		if embedded, remote = decide(access.Attributes{"undeclared\xff": c.value}); !embedded.Allowed || !remote.Allowed {
			t.Errorf("an undeclared %#v: %+v and %+v", c.value, embedded, remote)
		}
	}
}

// randomGoValue wraps one of goValues in pointers, slices, maps and structs.
func randomGoValue(random *rand.Rand) any {
	value := reflect.ValueOf(goValues[random.IntN(len(goValues))].value)
	for range random.IntN(3) {
		held := value.Type()
		if random.IntN(3) == 0 {
			held = reflect.TypeFor[any]()
		}
		var wrapper reflect.Value
		switch random.IntN(4) {
		case 0:
			wrapper = reflect.New(held)
			wrapper.Elem().Set(value)
		case 1:
			wrapper = reflect.Append(reflect.Zero(reflect.SliceOf(held)), value)
		case 2:
			wrapper = reflect.MakeMap(reflect.MapOf(reflect.TypeFor[string](), held))
			wrapper.SetMapIndex(reflect.ValueOf("k"), value)
		case 3:
			wrapper = reflect.New(reflect.StructOf([]reflect.StructField{{Name: "F", Type: held, Tag: `json:"k,omitempty"`}})).Elem()
			wrapper.Field(0).Set(value)
		}
		value = wrapper
	}
	return value.Interface()
}

func TestRandomGoValuesAreDecidedAlike(t *testing.T) {
	decide, random := bothSides(t), rand.New(rand.NewPCG(1, 2))
	names := strings.Fields("s n b t ls ln ms mb ml d du o lo S M_B undeclared justification")
	outcomes := map[string]int{}
	for range 1000 {
		context := access.Attributes{names[random.IntN(len(names))]: randomGoValue(random)}
		embedded, remote := decide(context)
		if embedded.Reason != remote.Reason || embedded.Rule != remote.Rule {
			t.Errorf("%#v: embedded %+v, remote %+v", context, embedded, remote)
		}
		outcomes[fmt.Sprint(embedded.Reason, embedded.Rule)]++
	}
	if len(outcomes) < 6 {
		t.Errorf("the values reach too few rules: %v", outcomes)
	}
}
