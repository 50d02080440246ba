package api

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

const mebibyte = 1 << 20

// padded adds spaces within a JSON object until it has the given size.
func padded(object string, size int) string {
	return "{" + strings.Repeat(" ", size-len(object)) + object[1:]
}

func gzipped(text string) string {
	var packed bytes.Buffer
	writer := testkit.Must(gzip.NewWriterLevel(&packed, gzip.BestSpeed))
	io.WriteString(writer, text)
	writer.Close()
	return packed.String()
}

func TestSizeLimits(t *testing.T) {
	f := startPlaintext(t)
	for name, send := range map[string]func(path, body string) string{
		"plain":   func(path, body string) string { return f.post(path, body) },
		"chunked": func(path, body string) string { return f.send("POST", path, io.MultiReader(strings.NewReader(body))) },
		"gzip":    func(path, body string) string { return f.post(path, gzipped(body), "Content-Encoding", "gzip") },
	} {
		t.Run(name, func(t *testing.T) {
			want(t, send(checkPath, padded(allowedJSON, mebibyte)), `"allowed":true`)
			want(t, send(checkPath, padded(allowedJSON, mebibyte+1)), "429 ", "resource_exhausted", "limit of 1 MiB")
			want(t, send(batchPath, padded(batchOf(allowedJSON), 8*mebibyte)), `"allowed":true`)
			want(t, send(batchPath, padded(batchOf(allowedJSON), 8*mebibyte+1)), "429 ", "resource_exhausted", "limit of 8 MiB")
		})
	}
}

func TestAClientThatWritesBeforeItReadsSeesTheRefusal(t *testing.T) {
	f := startPlaintext(t)
	body := strings.Repeat(" ", 20*mebibyte)
	for _, reader := range []io.Reader{strings.NewReader(body), io.MultiReader(strings.NewReader(body))} {
		request := testkit.Must(http.NewRequest("POST", f.url+checkPath, reader))
		request.Header.Set("Content-Type", "application/json")
		conn := testkit.Must(net.Dial("tcp", f.Address()))
		defer conn.Close()
		if err := request.Write(conn); err != nil {
			t.Fatal(err)
		}
		reply := testkit.Must(http.ReadResponse(bufio.NewReader(conn), request))
		want(t, string(testkit.Must(io.ReadAll(reply.Body))), "limit of 1 MiB")
	}
}

func TestLimitsWithinAMessage(t *testing.T) {
	f := startPlaintext(t)
	want(t, f.post(batchPath, batchOf(deniedJSON, padded(allowedJSON, mebibyte))), `"allowed":true`)
	want(t, f.post(batchPath, batchOf(deniedJSON, padded(allowedJSON, mebibyte+1))), "400 ", "requests[1]", "limit of 1 MiB")
	want(t, f.post(batchPath, batchOf(slices.Repeat([]string{"{}"}, 1001)...)), "400 ", "limit of 1000 requests")
	want(t, f.post(checkPath, `{"context":{"x":`+strings.Repeat("[", 5e5)), "400 ", "limit of 100 levels")
	want(t, f.post(checkPath, `{"context":{"x":"\"`+strings.Repeat("[", 200)+`"}}`), "200 ")

	binary := func(requests ...*wardv1.CheckRequest) string {
		body := testkit.Must(proto.Marshal(&wardv1.BatchCheckRequest{Requests: requests}))
		return f.post(batchPath, string(body), "Content-Type", "application/proto")
	}
	want(t, binary(make([]*wardv1.CheckRequest, 1000)...), "200 ")
	want(t, binary(make([]*wardv1.CheckRequest, 1001)...), "400 ", "limit of 1000 requests")
	want(t, binary(nil, &wardv1.CheckRequest{Operation: strings.Repeat("a", mebibyte)}), "400 ", "requests[1]", "limit of 1 MiB")
}

func TestInflatingStopsAtTheLimit(t *testing.T) {
	packed := strings.NewReader(strings.Repeat(gzipped(strings.Repeat(" ", mebibyte)), 500))
	inflater := &boundedGzip{limit: requestLimit}
	if err := inflater.Reset(packed); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		_, err := io.Copy(io.Discard, inflater)
		testkit.WantError(t, err, "limit of 1 MiB")
	}
	if read := packed.Size() - int64(packed.Len()); read > packed.Size()/100 {
		t.Errorf("it read %d of %d bytes", read, packed.Size())
	}
}
