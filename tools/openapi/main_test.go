package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const protos = "../../spec/proto"

func TestTheOpenAPIDocumentIsCurrent(t *testing.T) {
	want, err := generate(protos)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../../spec/openapi.json"); err != nil || !bytes.Equal(got, want) {
		t.Errorf("spec/openapi.json is not what the .proto files give: run go generate ./spec/... (%v)", err)
	}
}

func TestAFormThatIsNotDescribedIsAnError(t *testing.T) {
	for declared, want := range map[string]string{
		"message Request { int64 count = 1; }":                                      "Request.count: the JSON form of int64",
		"message Request { google.protobuf.ListValue list = 1; }":                   "the JSON form of google.protobuf.ListValue",
		"message Request { oneof either { bool a = 1; } bool b = 2; }":              "Request.either: a oneof beside other fields",
		"message Request {} service T { rpc W(Request) returns (stream Request); }": "T.W is a stream",
	} {
		folder := t.TempDir()
		if err := os.CopyFS(folder, os.DirFS(protos)); err != nil {
			t.Fatal(err)
		}
		source := `syntax = "proto3"; import "google/protobuf/struct.proto"; service S { rpc Call(Request) returns (Request); } ` + declared
		if err := os.WriteFile(filepath.Join(folder, "ward/v1/user.proto"), []byte(source), 0o644); err != nil {
			t.Fatal(err)
		}
		if _, err := generate(folder); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", declared, err, want)
		}
	}
}
