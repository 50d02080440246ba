package pep_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// The examples that run give their guard an embedded policy in place of a client.
// It lets clinicians have any record but "sealed", and has "private" anonymised.

func ExampleNewClient() {
	source, err := identity.Load(filepath.Join("run", "records"))
	if err != nil {
		log.Fatal(err)
	}
	client, err := pep.NewClient("localhost:8443", pep.WithIdentity(source))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	decision, err := client.Check(context.Background(), access.Request{
		Subject:   access.Subject{ID: "ada", Roles: []string{"clinician"}},
		Resource:  access.Resource{Type: "record", ID: "r1"},
		Operation: "read",
	})
	fmt.Println(decision.Allowed, decision.Rule, err)
}

func ExampleWithReplicas() {
	source, err := identity.Load(filepath.Join("run", "records"))
	if err != nil {
		log.Fatal(err)
	}
	client, err := pep.NewClient("pdp-1:8443", pep.WithReplicas("pdp-2:8443", "pdp-3:8443"), pep.WithIdentity(source))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
}

func ExampleRelease() {
	type Record struct{ Name, Diagnosis string }
	guard := pep.New(policy(), pep.WithObligation("anonymise", func(_ context.Context, o pep.Obligation, record Record) (Record, error) {
		var parameters struct{ With string }
		err := o.Parameters.Decode(&parameters)
		return Record{Name: parameters.With, Diagnosis: record.Diagnosis}, err
	}))

	ctx := pep.ContextWithSubject(context.Background(), access.Subject{ID: "ada", Roles: []string{"clinician"}})
	for _, id := range []string{"open", "private", "sealed"} {
		request := access.Request{Resource: access.Resource{Type: "record", ID: id}, Operation: "read"}
		record, err := pep.Release(ctx, guard, request, Record{"Jane", "glioma"})
		fmt.Println(record, errors.Is(err, pep.ErrDenied))
	}
	// Output:
	// {Jane glioma} false
	// {patient glioma} false
	// { } true
}

func ExampleReleasePage() {
	guard := pep.New(policy(), pep.WithObligation("anonymise", func(context.Context, pep.Obligation, string) (string, error) {
		return "a patient", nil
	}))
	// A service would query its database here, with the condition that guard.Filter gives.
	table := [][2]string{{"open", "Jane"}, {"private", "Omar"}, {"sealed", "Iris"}, {"shared", "Wen"}, {"urgent", "Zoe"}}
	fetch := func(_ context.Context, after string, limit int) (rows []pep.Row[string], _ error) {
		for _, stored := range table {
			if id, name := stored[0], stored[1]; id > after && len(rows) < limit {
				rows = append(rows, pep.Row[string]{Resource: access.Resource{ID: id}, Value: name})
			}
		}
		return rows, nil
	}

	ctx := pep.ContextWithSubject(context.Background(), access.Subject{ID: "ada", Roles: []string{"clinician"}})
	request := access.Request{Resource: access.Resource{Type: "record"}, Operation: "read"}
	for cursor := ""; ; {
		page, err := pep.ReleasePage(ctx, guard, request, cursor, 3, fetch)
		fmt.Printf("%q %v\n", page.Items, err)
		if page.Next == "" {
			break
		}
		cursor = page.Next
	}
	// Output:
	// ["Jane" "a patient" "Wen"] <nil>
	// ["Zoe"] <nil>
}

func ExampleGuard_EnforceRole() {
	guard := pep.New(policy())
	ctx := pep.ContextWithSubject(context.Background(), access.Subject{ID: "ada", Roles: []string{"clinician"}})

	err := guard.EnforceRole(ctx, access.RoleRequest{
		FunctionRole: "examiner",
		Resources:    []access.Resource{{Type: "record", ID: "sealed"}, {Type: "scanner", ID: "mri"}},
	})
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
		for _, needed := range refusal.Denied {
			fmt.Println(needed.Operation, needed.Resource.ID, needed.Decision.Rule)
		}
	}
	// Output:
	// read sealed global/records/sealed
	// update sealed global/records/sealed
}

func ExampleGuard_Enforce() {
	guard := pep.New(policy(), pep.WithEffect("review", func(_ context.Context, o pep.Obligation) error {
		fmt.Println("to review:", o.Request.Subject.ID, o.Request.Operation, o.Request.Resource.ID)
		return nil
	}))

	ctx := pep.ContextWithSubject(context.Background(), access.Subject{ID: "ada", Roles: []string{"clinician"}})
	for _, id := range []string{"watched", "sealed"} {
		fmt.Println(guard.Enforce(ctx, access.Request{Resource: access.Resource{Type: "record", ID: id}, Operation: "update"}))
	}
	// Output:
	// to review: ada update watched
	// <nil>
	// access denied: global_deny by rule "global/records/sealed"
}

func ExampleGuard_Interceptor() {
	const getRecord = "/records.v1.RecordService/GetRecord"
	type GetRecordRequest = wrapperspb.StringValue

	guard := pep.New(policy())
	interceptor := guard.Interceptor(pep.Mappings{
		getRecord: pep.AskRPC(func(_ context.Context, _ http.Header, message *GetRecordRequest) (access.Request, error) {
			return access.Request{Resource: access.Resource{Type: "record", ID: message.Value}, Operation: "read"}, nil
		}),
	})
	handler := connect.NewUnaryHandlerSimple(getRecord, func(context.Context, *GetRecordRequest) (*wrapperspb.StringValue, error) {
		return wrapperspb.String("Jane has a glioma"), nil
	}, connect.WithInterceptors(interceptor))

	fmt.Println(serveAsAda(handler, "POST", getRecord, `"open"`))
	fmt.Println(serveAsAda(handler, "POST", getRecord, `"sealed"`))
	// Output:
	// 200 "Jane has a glioma"
	// 403 {"code":"permission_denied","message":"access denied"}
}

func ExampleGuard_Middleware() {
	guard := pep.New(policy(), pep.WithObligation("anonymise", func(_ context.Context, _ pep.Obligation, reply *pep.Reply) (*pep.Reply, error) {
		reply.Body = bytes.ReplaceAll(reply.Body, []byte("Jane"), []byte("A patient"))
		return reply, nil
	}))
	middleware := guard.Middleware(pep.Mappings{
		"GET /healthz": pep.Public(),
		"GET /records/{id}": pep.AskHTTP(func(r *http.Request) (access.Request, error) {
			return access.Request{Resource: access.Resource{Type: "record", ID: r.PathValue("id")}, Operation: "read"}, nil
		}),
	})
	handler := middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "Jane has a glioma")
	}))

	fmt.Println(serveAsAda(handler, "GET", "/records/private", ""))
	fmt.Println(serveAsAda(handler, "GET", "/records/sealed", ""))
	// Output:
	// 200 A patient has a glioma
	// 403 access denied
}

// serveAsAda stands for a service's own sign-in.
func serveAsAda(handler http.Handler, method, path, body string) (int, string) {
	ctx := pep.ContextWithSubject(context.Background(), access.Subject{ID: "ada", Roles: []string{"clinician"}})
	request := httptest.NewRequestWithContext(ctx, method, path, bytes.NewBufferString(body))
	request.Header.Set("Content-Type", "application/json")
	reply := httptest.NewRecorder()
	handler.ServeHTTP(reply, request)
	return reply.Code, string(bytes.TrimSpace(reply.Body.Bytes()))
}
