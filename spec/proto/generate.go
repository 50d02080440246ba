// Package proto holds the protobuf definitions of Ward's network API. The Go
// code that is generated from them lies beside them.
package proto

//go:generate go tool -modfile=../../tools/go.mod buf lint
//go:generate go tool -modfile=../../tools/go.mod buf generate
