// Package proto holds the protobuf definitions of Ward's network API. The Go
// code that is generated from them lies beside them, and their OpenAPI
// description is ../openapi.json.
package proto

//go:generate go tool -modfile=../../tools/go.mod buf lint
//go:generate go tool -modfile=../../tools/go.mod buf generate
//go:generate go -C ../../tools run ./openapi ../spec/proto ../spec/openapi.json
