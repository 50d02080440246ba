package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// primary is a pool of connections to PostgreSQL that never uses a standby, which may
// lack a revocation or the log's end.
//
// A pooler may send each transaction to another session, or to another server. So nothing
// is kept in a session, and every transaction checks where it has arrived.
type primary struct {
	db    *sql.DB
	needs requirement
}

// requirement is a query that is true on a server that must not be used, and the error for one.
type requirement struct {
	unfit   string
	refusal error
}

var (
	// toServe also refuses a primary that was made read-only, as one is when it is replaced.
	toServe = requirement{
		`SELECT current_setting('transaction_read_only')::boolean`,
		errors.New("it is a standby, or read-only, and Ward uses only the primary"),
	}
	// toRead lets in a role whose transactions are read-only.
	toRead = requirement{
		`SELECT pg_is_in_recovery()`,
		errors.New("it is a standby, which may lack the newest records; read the log from the primary"),
	}
)

const (
	connectTimeout = 5 * time.Second
	// nextHostAfter leaves a request the time to try the host after one that is silent.
	nextHostAfter = 2 * time.Second
)

// connect makes a pool. Its connections are opened as they are needed.
func connect(address string, connections int, needs requirement) (*primary, error) {
	config, err := parseURL(address)
	if err != nil {
		return nil, err
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
		if slices.ContainsFunc(config.Fallbacks, func(other *pgconn.FallbackConfig) bool { return other.Host != config.Host || other.Port != config.Port }) {
			config.ConnectTimeout = nextHostAfter
		}
	}
	// This takes the place of the URL's target_session_attrs.
	config.ValidateConnect = needs.check
	// The default mode keeps prepared statements in the session.
	config.DefaultQueryExecMode, config.DescriptionCacheCapacity = pgx.QueryExecModeCacheDescribe, 64
	db := sql.OpenDB(discreetConnector{stdlib.GetConnector(*config), &config.Config})
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return &primary{db, needs}, nil
}

func (r requirement) check(ctx context.Context, conn *pgconn.PgConn) error {
	result := conn.ExecParams(ctx, r.unfit, nil, nil, nil, nil).Read()
	if result.Err != nil {
		return result.Err
	}
	if len(result.Rows) != 1 || string(result.Rows[0][0]) != "f" {
		return r.refusal
	}
	return nil
}

// queueCheck makes the rest of a batch count only on a server that is fit.
func (p *primary) queueCheck(batch *pgx.Batch) {
	batch.Queue(p.needs.unfit).QueryRow(func(row pgx.Row) error {
		var unfit bool
		if err := row.Scan(&unfit); err != nil || !unfit {
			return err
		}
		return p.needs.refusal
	})
}

// queueBegin starts a transaction that writes. Whatever the database's defaults, it waits
// for a row's lock and then sees the row as it is, and its commit waits for the disk. The
// time-out frees its locks if this server vanishes. It grows with the bytes that the server
// must prepare and send while it holds them.
func (p *primary) queueBegin(batch *pgx.Batch, bytesToFollow int) {
	const leastMillis, bytesPerMilli = 1500, 10_000
	batch.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	p.queueCheck(batch)
	batch.Queue(`
		SELECT set_config('idle_in_transaction_session_timeout', $1, true),
			set_config('synchronous_commit', coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true)`,
		strconv.Itoa(leastMillis+bytesToFollow/bytesPerMilli))
}

func queueCommit(batch *pgx.Batch) {
	batch.Queue(`COMMIT`).Exec(func(outcome pgconn.CommandTag) error {
		if outcome.String() != "COMMIT" {
			return pgx.ErrTxCommitRollback
		}
		return nil
	})
}

// use runs work on a connection. If work's check finds the server unfit, it has done
// nothing, and is run again on another connection, and at last on a new one.
func (p *primary) use(ctx context.Context, work func(*pgx.Conn) error) error {
	for tried := 0; ; tried++ {
		pooled, err := p.db.Conn(ctx)
		if err != nil {
			return err
		}
		err = runOn(ctx, pooled, work)
		if !errors.Is(err, p.needs.refusal) || tried == p.db.Stats().MaxOpenConnections {
			return err
		}
	}
}

func runOn(ctx context.Context, pooled *sql.Conn, work func(*pgx.Conn) error) error {
	defer pooled.Close()
	return pooled.Raw(func(driver any) error {
		conn := driver.(*stdlib.Conn).Conn()
		err := work(conn)
		if err != nil {
			_ = conn.Close(ctx) // It ends the transaction, however far that had got.
		}
		return err
	})
}

func (p *primary) eachRow(ctx context.Context, query string, args, into []any, visit func() bool) error {
	err := p.use(ctx, func(conn *pgx.Conn) error {
		// Leaving the rows early would otherwise read them to their end.
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var batch pgx.Batch
		p.queueCheck(&batch)
		batch.Queue(query, args...).Query(func(rows pgx.Rows) error {
			for rows.Next() {
				if err := rows.Scan(into...); err != nil {
					return err
				}
				if !visit() {
					cancel()
					return errStopped
				}
			}
			return rows.Err()
		})
		return conn.SendBatch(ctx, &batch).Close()
	})
	if errors.Is(err, errStopped) {
		return nil
	}
	return err
}

func (p *primary) exec(ctx context.Context, statement string, args ...any) (rows int64, err error) {
	err = p.use(ctx, func(conn *pgx.Conn) error {
		var batch pgx.Batch
		p.queueBegin(&batch, 0)
		batch.Queue(statement, args...).Exec(func(outcome pgconn.CommandTag) error {
			rows = outcome.RowsAffected()
			return nil
		})
		queueCommit(&batch)
		return conn.SendBatch(ctx, &batch).Close()
	})
	if err != nil {
		return 0, err
	}
	return rows, nil
}

func (p *primary) begin(ctx context.Context) (*sql.Tx, error) {
	return p.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
}

func (p *primary) close() error { return p.db.Close() }

var errStopped = errors.New("stopped")
