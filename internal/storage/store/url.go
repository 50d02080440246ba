package store

import (
	"context"
	"database/sql/driver"
	"errors"
	"net"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// CheckURL refuses a URL in which a part of the password would be taken for the host
// or the database.
func CheckURL(address string) error {
	_, rest, _ := strings.Cut(address, "://")
	if at := strings.LastIndex(rest, "@"); at >= 0 && strings.ContainsAny(rest[:at], "@/?#") {
		return errors.New("the URL is ambiguous: in a user's name or a password, write @ as %40, / as %2F, ? as %3F and # as %23")
	}
	return nil
}

// parseURL's errors repeat no part of the address.
func parseURL(address string) (*pgx.ConnConfig, error) {
	if !strings.HasPrefix(address, "postgres://") && !strings.HasPrefix(address, "postgresql://") {
		return nil, errors.New("the database's URL must start with postgres://")
	}
	if err := CheckURL(address); err != nil {
		return nil, err
	}
	config, err := pgx.ParseConfig(address)
	if err != nil {
		return nil, errors.New("the database's URL is not valid: after postgres:// come USER, a colon, PASSWORD and @HOST:PORT/NAME, " +
			"with special characters %-escaped and any files that it names present")
	}
	return config, nil
}

// discreetConnector keeps the URL's words out of its errors. One wrong character makes a
// password a part of the user's name, the host, the database's name or a setting, and both
// the driver and the server repeat those.
type discreetConnector struct {
	driver.Connector
	config *pgconn.Config
}

func (c discreetConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err == nil {
		return conn, nil
	}
	if failure, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		err = failure.Unwrap()
	}
	// Most hosts are tried twice, with TLS and without.
	attempts := slices.Compact(strings.Split(withoutWordsOf(c.config, err.Error()), "\n"))
	return nil, errors.New("cannot connect: " + strings.Join(attempts, "; "))
}

// word is a run of the characters that names are usually made of.
var word = regexp.MustCompile(`[\pL\pN_]+`)

// withoutWordsOf replaces each word that the URL gave with the name of its part. It goes by
// words because a server may split a value, or cut it short. IP addresses stay.
func withoutWordsOf(config *pgconn.Config, message string) string {
	const longestName = 63 // PostgreSQL cuts a name there.
	parts := map[string]string{}
	hide := func(value, part string) {
		for _, w := range word.FindAllString(value+" "+value[:min(len(value), longestName)], -1) {
			parts[w] = part
		}
	}
	for _, value := range config.RuntimeParams {
		hide(value, "SETTING")
	}
	for _, host := range append([]*pgconn.FallbackConfig{{Host: config.Host}}, config.Fallbacks...) {
		if net.ParseIP(host.Host) == nil {
			hide(host.Host, "HOST")
		}
	}
	hide(config.Database, "NAME")
	hide(config.User, "USER")
	return word.ReplaceAllStringFunc(message, func(w string) string {
		if part, given := parts[w]; given {
			return part
		}
		return w
	})
}
