// Command openapi describes, in OpenAPI 3.1, the calls that a service in another language needs.
//
// It is Ward's own because the server's JSON is not protobuf's default: names are in snake case,
// an unknown field in a request is an error, and some fields of a reply are always written.
//
//	go run ./openapi PROTO-FOLDER OUTPUT
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/reflect/protoreflect"
)

var sources = []string{"ward/v1/decision.proto", "ward/v1/user.proto", "ward/v1/admin.proto"}

// forAdminsOnly is the one call in the sources that is left out.
const forAdminsOnly = "ward.v1.AdminService.GetStatus"

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: openapi PROTO-FOLDER OUTPUT")
		os.Exit(2)
	}
	text, err := generate(os.Args[1])
	if err == nil {
		err = os.WriteFile(os.Args[2], text, 0o644)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "openapi:", err)
		os.Exit(1)
	}
}

func generate(folder string) ([]byte, error) {
	compiler := protocompile.Compiler{
		Resolver:       protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{folder}}),
		SourceInfoMode: protocompile.SourceInfoStandard,
	}
	files, err := compiler.Compile(context.Background(), sources...)
	if err != nil {
		return nil, err
	}
	described := newDocument()
	for _, file := range files {
		for _, service := range all[protoreflect.ServiceDescriptor](file.Services()) {
			if err := described.addService(service); err != nil {
				return nil, err
			}
		}
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err = encoder.Encode(described)
	return text.Bytes(), err
}

// list is any of protoreflect's lists of descriptors.
type list[T any] interface {
	Len() int
	Get(int) T
}

func all[T any](from list[T]) []T {
	items := make([]T, from.Len())
	for i := range items {
		items[i] = from.Get(i)
	}
	return items
}
