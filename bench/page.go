package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"testing/fstest"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/internal/testing/benchinput"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

//go:embed page.hcl
var pagePolicy []byte

const pageSize = 50

var readRecords = access.Request{Resource: access.Resource{Type: "record"}, Operation: "read"}

// pager is one way to give Ada a page of her records.
type pager struct {
	name string
	page func(cursor string) (pep.Page[string], error)
	// records is how many a page must add to the audit log.
	records int
}

func (b *bench) page() error {
	bin := findPostgres()
	if bin == "" {
		b.paragraph("A page of a list was skipped: PostgreSQL is not installed.")
		return nil
	}
	ctx := context.Background()
	postgres, url, err := b.startPostgres(bin, "page-postgres")
	if err != nil {
		return err
	}
	defer postgres.stop()
	db, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer db.Close(ctx)
	b.note("a page: filling a table of %s rows", count(b.tableRows))
	lent, err := createRecords(ctx, db, b.tableRows)
	if err != nil {
		return err
	}

	ward, data := &server{name: "Ward"}, filepath.Join(b.dir, "page-data")
	binary, err1 := b.buildWard()
	policy, err2 := b.save("page-hcl", fstest.MapFS{"sites/" + benchinput.Site + "/records.hcl": {Data: pagePolicy}})
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	if err := ward.startWard(binary, policy, data, "", true); err != nil {
		return err
	}
	defer ward.stop()
	source, err := identity.Load(agentDir(data))
	if err != nil {
		return err
	}
	client, err := pep.NewClient(ward.address, pep.WithIdentity(source), pep.WithTimeout(time.Minute))
	if err != nil {
		return err
	}
	defer client.Close()
	if err := lendToAda(ctx, client, lent); err != nil {
		return err
	}
	return b.timePages(newPagers(ctx, pep.New(client), db, lent), ward.logged)
}

func lendToAda(ctx context.Context, client *pep.Client, ids []string) error {
	for _, id := range ids {
		_, err := client.CreateGrant(pep.ContextWithSubject(ctx, access.Subject{ID: "ben"}), access.Grant{
			To: access.Grantee{Subject: "ada"}, Resource: access.ResourceRef{Type: "record", ID: id},
			Operations: []string{"read"}, ValidUntil: time.Now().Add(time.Hour), Justification: "a second opinion",
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// newPagers returns the way through a filter, and then the hand-written one.
func newPagers(ctx context.Context, guard *pep.Guard, db *pgx.Conn, lent []string) [2]pager {
	ctx = pep.ContextWithSubject(ctx, access.Subject{ID: "ada"})
	filtered := func(cursor string) (none pep.Page[string], _ error) {
		readable, err := guard.Filter(ctx, readRecords)
		if err != nil {
			return none, err
		}
		where, err := recordsTable.Where(readable)
		if err != nil {
			return none, err
		}
		return pep.ReleasePage(ctx, guard, readRecords, cursor, pageSize, fetchWhere(db, where.SQL, where.Args...))
	}
	byHand := func(cursor string) (pep.Page[string], error) {
		return pep.ReleasePage(ctx, guard, readRecords, cursor, pageSize, fetchWhere(db, handWritten, "ada", lent))
	}
	return [2]pager{
		{"`Filter`, `sqlfilter`, the query and `ReleasePage`", filtered, pageSize + 1},
		{"a hand-written query and `ReleasePage`", byHand, pageSize},
	}
}

func (b *bench) timePages(pagers [2]pager, logged func() (int, error)) error {
	var items [2][]string
	var tasks []func() error
	for i, p := range pagers {
		var err error
		if items[i], err = p.readAll(logged); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
		tasks = append(tasks, func() error {
			page, err := p.page("")
			if err == nil && !slices.Equal(page.Items, items[i][:pageSize]) {
				return fmt.Errorf("%s: the first page has changed", p.name)
			}
			return err
		})
	}
	if !slices.Equal(items[0], items[1]) {
		return errors.New("the filter and the hand-written query give different rows")
	}
	b.note("a page: timing")
	times, err := b.interleave(time.Millisecond, tasks...)
	if err != nil {
		return err
	}
	rows := [][]string{{"a page through", "ms", "audit records"}}
	for i, p := range pagers {
		rows = append(rows, []string{p.name, times[i].String(), count(p.records)})
	}
	b.paragraph("## A page of a list")
	b.paragraph("The first %d of the %d rows that someone may read, among %s in PostgreSQL, with a real server over mutual TLS: the median of\n"+
		"%d interleaved rounds, ± half their range. Both ways gave the same rows, and each page's records were counted in the log.",
		pageSize, visibleRows, count(b.tableRows), b.rounds)
	b.table(rows)
	b.atMost("a page's time through a filter, over that with a hand-written query", 2, times[0].median()/times[1].median())
	return nil
}

// readAll turns every page, and counts the audit records of each.
func (p pager) readAll(logged func() (int, error)) (items []string, _ error) {
	var page pep.Page[string]
	for len(items) == 0 || page.Next != "" {
		before, err := logged()
		if err != nil {
			return nil, err
		}
		if page, err = p.page(page.Next); err != nil {
			return nil, err
		}
		after, err := logged()
		if err != nil {
			return nil, err
		}
		if len(page.Items) != pageSize || after-before != p.records {
			return nil, fmt.Errorf("a page has %d rows and %d audit records, not %d and %d", len(page.Items), after-before, pageSize, p.records)
		}
		items = append(items, page.Items...)
	}
	if len(items) != visibleRows {
		return nil, fmt.Errorf("the list has %d rows, not %d", len(items), visibleRows)
	}
	return items, nil
}
