// Package logtest makes audit records and filters for tests of searching.
package logtest

import (
	"encoding/json"
	"fmt"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
)

var (
	start = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	// awkward holds names that JSON escapes, that hold slashes or JSON, or that are not in NFC.
	awkward = []string{"", "a/b", "/", "case", "case/c1", "c1/", "zoë", "zoe\u0308", `q"}`, `b\`, "<&>", "\u2028", `","resource":{"type":"x`, "\xff"}
)

func name(r *rand.Rand, prefix string, among int) string {
	if r.IntN(40) == 0 {
		return awkward[r.IntN(len(awkward))]
	}
	return fmt.Sprint(prefix, r.IntN(among))
}

// moment is mostly a minute for each record, and now and then days away.
func moment(r *rand.Rand, n int) time.Time {
	at := start.Add(time.Duration(n)*time.Minute + time.Duration(r.IntN(3))*time.Second/2)
	if r.IntN(100) == 0 {
		return at.Add(time.Duration(r.IntN(200)-100) * time.Hour).In(time.FixedZone("", 19800))
	}
	return at
}

// Records makes records of several kinds, with awkward names, and with times that are not in order.
func Records(r *rand.Rand, count int) []*audit.Record {
	records := make([]*audit.Record, count)
	for n := range records {
		record := &audit.Record{ID: fmt.Sprint("r", n), Time: moment(r, n), Kind: audit.KindDecision}
		resource := access.ResourceRef{Type: name(r, "case", 3), ID: name(r, "c", count/4)}
		switch r.IntN(30) {
		case 0:
			record.Kind, record.Name = audit.KindSignedIn, name(r, "u", count/4)
		case 1:
			record.Kind = audit.KindGrantMade
			record.Grant = &access.Grant{From: name(r, "u", count/4), To: access.Grantee{Subject: name(r, "u", count/4)}, Resource: resource}
		default:
			record.About, record.RequestID = name(r, "p", count/4), name(r, "", 2)
			if n%3 == 0 {
				record.TraceID = fmt.Sprintf("%032x", n+1)
			}
			decoy := map[string]any{"resource": map[string]any{"type": name(r, "}", 2), "id": "decoy"}}
			record.Request = &access.Request{
				Subject:  access.Subject{ID: name(r, "u", count/4), Attributes: decoy},
				Resource: access.Resource{Type: resource.Type, ID: resource.ID, Attributes: access.Attributes{"ward": r.IntN(3)}},
			}
			record.Decision = &access.Decision{Allowed: r.IntN(2) == 0, Rule: name(r, "global/set/rule", 2)}
		}
		records[n] = record
	}
	return records
}

// Bodies encodes records.
func Bodies(records []*audit.Record) (bodies []audit.Body) {
	for _, record := range records {
		bodies = append(bodies, testkit.Must(json.Marshal(record)))
	}
	return bodies
}

// Filter makes a filter that an index can answer, and that mostly matches one of the records.
func Filter(r *rand.Rand, records []*audit.Record) (f audit.Filter) {
	n := r.IntN(len(records))
	like := records[n]
	subject, resource := like.Name, access.ResourceRef{}
	if like.Request != nil {
		subject, resource = like.Request.Subject.ID, access.ResourceRef{Type: like.Request.Resource.Type, ID: like.Request.Resource.ID}
	} else if like.Grant != nil {
		subject, resource = like.Grant.To.Subject, like.Grant.Resource
	}
	for !f.Query().Narrows() || r.IntN(3) == 0 {
		odd := awkward[r.IntN(len(awkward))]
		switch r.IntN(9) {
		case 0:
			f.ID = like.ID
		case 1:
			f.Subject = []string{subject, subject, odd}[r.IntN(3)]
		case 2:
			f.Resource = []string{resource.ID, resource.Type, resource.Type + "/" + resource.ID, resource.Type + "/" + odd, odd}[r.IntN(5)]
		case 3:
			f.About = []string{like.About, like.About, odd}[r.IntN(3)]
		case 4:
			f.Since, f.Until = like.Time, like.Time.Add([]time.Duration{1, time.Hour, 30 * time.Hour}[r.IntN(3)])
		case 5:
			f.Until = like.Time.Add(time.Duration(r.IntN(2)))
		case 6:
			f.Since = like.Time
		case 7:
			f.Kinds = []audit.Kind{like.Kind, audit.KindGrantMade}
		case 8:
			f.After, f.Before = uint64(n), uint64(n+2+r.IntN(200))
		}
	}
	return f
}

// Found lists a search's lines and its errors.
func Found(entries iter.Seq2[audit.Entry, error]) (found []string) {
	for entry, err := range entries {
		if err != nil {
			found = append(found, err.Error())
			continue
		}
		found = append(found, string(entry.Line))
	}
	return found
}
