package api

import (
	"net/http"
	"path"
	"strings"

	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"

	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

// call is how the requests to one path are bounded and counted.
type call struct {
	// name is the label in metrics and logs, where a path could carry anything.
	name  string
	limit sizeLimit
	// leastWeight allows for a short message that stands for a thousand records.
	leastWeight int64
	// capacity is nil for a stream.
	capacity *capacity
	// direct is set if the call's usual requests can be answered without Connect.
	direct bool
}

const (
	healthCheckPath       = "/" + grpchealth.HealthV1ServiceName + "/Check"
	healthWatchPath       = "/" + grpchealth.HealthV1ServiceName + "/Watch"
	reflectionPath        = "/" + grpcreflect.ReflectV1ServiceName + "/ServerReflectionInfo"
	earlierReflectionPath = "/" + grpcreflect.ReflectV1AlphaServiceName + "/ServerReflectionInfo"
)

func (s *Server) knownCalls() map[string]call {
	calls := map[string]call{
		// These have places of their own, to answer when the server is at its busiest.
		"/healthz":      {name: "healthz", limit: probeLimit, capacity: s.reserve},
		"/readyz":       {name: "readyz", limit: probeLimit, capacity: s.reserve},
		healthCheckPath: {name: "Health/Check", limit: probeLimit, capacity: s.reserve},
		wardv1connect.AdminServiceGetStatusProcedure: {name: "GetStatus", limit: probeLimit, capacity: s.reserve},

		healthWatchPath:       {name: "Health/Watch"},
		reflectionPath:        {name: "reflection"},
		earlierReflectionPath: {name: "reflection"},
	}
	add := func(at, name string, limit sizeLimit) {
		c := call{name: name, limit: limit, capacity: s.work}
		c.direct = at == wardv1connect.DecisionServiceCheckProcedure || at == wardv1connect.DecisionServiceBatchCheckProcedure
		if limit == batchLimit {
			c.leastWeight = smallBytes
		}
		calls[at] = c
	}
	for procedure, limit := range decisionLimits {
		add(procedure, path.Base(procedure), limit)
	}
	for _, method := range []string{"CreateGrant", "ListGrants", "RevokeGrant"} {
		add("/"+wardv1connect.AdminServiceName+"/"+method, method, requestLimit)
	}
	for _, method := range []string{"ListAccesses", "EndGrants"} {
		add("/"+wardv1connect.ResourceServiceName+"/"+method, method, requestLimit)
	}
	for _, service := range s.config.Services {
		for _, method := range service.methods() {
			add("/"+service.Name+"/"+method, method, requestLimit)
		}
	}
	for _, c := range authzenCalls {
		add(c.path, "authzen/"+strings.TrimPrefix(c.path, authzenPrefix), c.limit)
	}
	return calls
}

func (s *Server) callOf(r *http.Request) call {
	if known, ok := s.calls[r.URL.Path]; ok {
		return known
	}
	return call{name: "other", limit: requestLimit, capacity: s.work}
}

func isAuthZEN(r *http.Request) bool {
	return strings.HasPrefix(r.URL.Path, authzenPrefix) || r.URL.Path == authzenMetadataPath
}
