package api

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/spec/proto/ward/v1/wardv1connect"
)

func serviceNamed(name string) protoreflect.ServiceDescriptor {
	return testkit.Must(protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(name))).(protoreflect.ServiceDescriptor)
}

// healthClient speaks gRPC. On the wire, health's messages are a string and a number in field 1.
func (f *fixture) healthClient(path string) *connect.Client[wrapperspb.StringValue, wrapperspb.Int32Value] {
	return connect.NewClient[wrapperspb.StringValue, wrapperspb.Int32Value](&http.Client{Transport: f.transport}, f.url+path, connect.WithGRPC())
}

func (f *fixture) health(t *testing.T, service string) string {
	reply, err := f.healthClient(healthCheckPath).CallUnary(t.Context(), connect.NewRequest(wrapperspb.String(service)))
	if err != nil {
		return err.Error()
	}
	return "is " + grpchealth.Status(reply.Msg.GetValue()).String()
}

// watch returns what gives the next status, or how the stream ended.
func (f *fixture) watch(t *testing.T) (next func() string) {
	stream := testkit.Must(f.healthClient(healthWatchPath).CallServerStream(t.Context(), connect.NewRequest(wrapperspb.String(""))))
	return func() string {
		if stream.Receive() {
			return "is " + grpchealth.Status(stream.Msg().GetValue()).String()
		} else if stream.Err() != nil {
			return "ended: " + stream.Err().Error()
		}
		return "ended"
	}
}

func TestGRPCHealth(t *testing.T) {
	f := start(t, useHTTP2)
	want(t, f.health(t, ""), "is serving")
	want(t, f.health(t, wardv1connect.DecisionServiceName), "is serving")
	want(t, f.health(t, "ward.v1.Nothing"), "not_found")
	want(t, f.health(t, strings.Repeat("a", 17<<10)), "resource_exhausted", "limit of 16 KiB")

	next := f.watch(t)
	want(t, next(), "is serving")
	f.config.Site.Close()
	want(t, f.health(t, ""), "is not_serving")
	want(t, next(), "is not_serving")
}

func (f *fixture) reflect(t *testing.T) *grpcreflect.ClientStream {
	return grpcreflect.NewClient(&http.Client{Transport: f.transport}, f.url, connect.WithGRPC()).NewStream(t.Context())
}

func TestReflection(t *testing.T) {
	f := start(t, useHTTP2)
	stream := f.reflect(t)
	defer stream.Close()
	listed := testkit.Must(stream.ListServices())
	if !slices.Equal(listed, []protoreflect.FullName{"ward.v1.DecisionService", "ward.v1.AdminService", "ward.v1.ResourceService", "grpc.health.v1.Health"}) {
		t.Errorf("the services are %v", listed)
	}
	for _, service := range listed {
		if file := testkit.Must(stream.FileContainingSymbol(service))[0]; file.GetService()[0].GetName() != string(service.Name()) {
			t.Errorf("%s is described by %s", service, file.GetName())
		}
	}
	_, err := stream.FileByFilename(strings.Repeat("a", 17<<10))
	testkit.WantError(t, err, "resource_exhausted")
}

func TestStreamsAreBoundedAndDoNotHoldUpADrain(t *testing.T) {
	f := start(t, useHTTP2, patientServer, func(f *fixture) { f.streams.maxPlaces = 2 })
	next, reflection := f.watch(t), f.reflect(t)
	defer reflection.Close()
	want(t, next(), "is serving")
	testkit.Must(reflection.ListServices())
	want(t, f.watch(t)(), "ended: unavailable")
	want(t, f.post(checkPath, allowedJSON), `"allowed":true`)

	f.beginDraining()
	want(t, next(), "is not_serving")
	f.stop()
	want(t, next(), "ended")
	if strings.Contains(f.log.String(), "did not finish in time") {
		t.Error("the drain waited for a stream")
	}
}

func TestAWatchOutlivesTheTimeOuts(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	f := start(t, useHTTP2, func(f *fixture) { f.http.ReadTimeout, f.http.WriteTimeout = 3*time.Second, 3*time.Second })
	next := f.watch(t)
	want(t, next(), "is serving")
	// A reflection stream that began later has the same time-outs.
	reflection := f.reflect(t)
	defer reflection.Close()
	testkit.Must(reflection.ListServices())
	wardtest.Eventually(t, "reflection to time out", func() bool { return strings.Contains(f.log.String(), "call=reflection") })
	f.beginDraining()
	want(t, next(), "is not_serving")
}
