// Package durability holds the tests that kill, freeze and starve real servers and
// their databases, and then look for every answered decision in the audit log.
package durability
