version: v2
plugins:
  - local: [go, tool, -modfile=../../tools/go.mod, protoc-gen-go]
    out: .
    opt: [paths=source_relative]
  - local: [go, tool, -modfile=../../tools/go.mod, protoc-gen-connect-go]
    out: .
    opt: [paths=source_relative, simple]
    # A new method would break whoever implements a released Go interface. See wardv1connect/filter.go.
    exclude_types: [ward.v1.DecisionService.Filter]
