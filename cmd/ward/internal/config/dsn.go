package config

import (
	"errors"
	"regexp"
)

var (
	// databaseAddress matches the start of a PostgreSQL URL, even one with a slip in its
	// scheme, and the password of a string of keywords.
	databaseAddress = regexp.MustCompile(`(?i)\b(p[ogs]\w*:/+|postg\w*:?/{2,})[^\s/]|\bpostg\w*:\S+@|(^|[\s"'])password\s*=`)
	// mayLeadToPassword also matches a user and a password before any host, and a query's password.
	mayLeadToPassword = regexp.MustCompile(databaseAddress.String() + `|:[^\s/@]+@[\w.\[-]+[:/]|://[^\s/@:]*:\S+@|[?&;]password=`)
)

// RefuseDatabaseAddress is for a value that is no place for one. It would be repeated in
// messages, or become the name of a folder.
func RefuseDatabaseAddress(value string) error {
	if databaseURL.MatchString(value) || databaseAddress.MatchString(value) {
		return errors.New("this is a database's URL, which belongs in the setting database")
	}
	return nil
}

// HideAddresses cuts off a line of a message where it starts to repeat an address that may
// hold a password. Unlike HideSecrets, it leaves ordinary words and URLs alone.
func HideAddresses(line string) string {
	if found := mayLeadToPassword.FindStringIndex(line); found != nil {
		return line[:found[0]] + "… (the rest may hold a password; a database's URL belongs in --database)"
	}
	return line
}
