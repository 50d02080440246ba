package server_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/server"
)

const quickstart = "../../examples/quickstart/policy"

func ExampleStart() {
	data, err := os.MkdirTemp("", "ward-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(data)

	running, err := server.Start(context.Background(), server.Config{Dir: quickstart, Data: data, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	defer running.Stop()
	fmt.Println("serving", running.Policy().Site())
	// Output: serving general
}

func TestAFaultyConfigIsNamed(t *testing.T) {
	policy, data := testkit.Must(pdp.Load(quickstart, "")), t.TempDir()
	for words, config := range map[string]server.Config{
		"needs a Data folder":         {Policy: policy},
		"either a Dir or a Policy":    {Data: data, Dir: quickstart, Policy: policy},
		"go with a Dir":               {Data: data, Policy: policy, Site: "other"},
		"Global and GlobalKeys":       {Data: data, Dir: quickstart, Global: "bundle"},
		"must be at least a second":   {Data: data, Policy: policy, TrustRefresh: -1},
		"must be at least --svid-ttl": {Data: data, Policy: policy, CANotice: time.Minute},
		"needs a loopback address":    {Data: data, Policy: policy, Plaintext: true, Listen: ":0"},
	} {
		_, err := server.Start(t.Context(), config)
		testkit.WantError(t, err, words)
	}
}

func TestAFailedStartAndAStopBothReleaseTheDataFolder(t *testing.T) {
	taken := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	config := server.Config{Policy: testkit.Must(pdp.Load(quickstart, "")), Data: t.TempDir(), Listen: taken.Addr().String()}
	_, err := server.Start(t.Context(), config)
	testkit.WantError(t, err, "cannot listen")

	config.Listen = "127.0.0.1:0"
	for range 2 {
		starting, cancel := context.WithCancel(t.Context())
		running := testkit.Must(server.Start(starting, config))
		cancel()
		if announced := testkit.Must(store.ReadAnnouncement(config.Data)); announced.Address != running.Address() {
			t.Errorf("the server outlives the start's context at %s, and has announced %+v", running.Address(), announced)
		}
		if err := errors.Join(running.Wait(starting), running.Stop()); err != nil {
			t.Fatal(err)
		}
	}
}
