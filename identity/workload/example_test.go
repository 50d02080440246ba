package workload_test

import (
	"context"
	"log"

	"github.com/wardpolicy/ward/identity/workload"
	"github.com/wardpolicy/ward/pep"
)

func ExampleOpen() {
	ctx := context.Background()
	source, err := workload.Open(ctx, "unix:///run/spire/agent.sock", "agent/records")
	if err != nil {
		log.Fatal(err)
	}
	defer source.Close()
	client, err := pep.NewClient("127.0.0.1:8443", pep.WithIdentity(source))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
}
