package enrol_test

import (
	"context"
	"log"
	"log/slog"
	"net/http"

	"github.com/wardpolicy/ward/enrol"
	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/pep"
)

func ExampleRenewer() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	source, err := enrol.NewRenewer("records", "127.0.0.1:8443")
	if err != nil {
		log.Fatal(err)
	}
	go source.Run(ctx, slog.Default())
	client, err := pep.NewClient("127.0.0.1:8443", pep.WithIdentity(source))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	http.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if identity.Ready(source) != nil {
			http.Error(w, "the identity has expired", http.StatusServiceUnavailable)
		}
	})
}
