// Package lcc reads, checks and runs interaction protocols that are written in the
// Lightweight Coordination Calculus.
//
// [Load] reads a [Protocol]. A [Player] takes a role in it and starts conversations. A
// [Host] answers them, and reaches a resource only through a [Way], which asks pep.
//
// The language is described in spec/lcc.md.
package lcc
