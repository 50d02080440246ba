// Package federation holds the tests in which several hospitals, each a PDP and an agent
// in processes of their own, admit, remove, cheat and lose one another.
package federation
