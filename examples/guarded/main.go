// Command guarded serves patient records, and asks a PDP before each access.
package main

import (
	"flag"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/wardpolicy/ward/identity"
	"github.com/wardpolicy/ward/pep"
)

func main() {
	pdp := flag.String("pdp", "127.0.0.1:8443", "the PDP's address")
	dir := flag.String("identity", "", "the folder that \"ward identity issue\" wrote (required)")
	address := flag.String("listen", "127.0.0.1:8080", "the address to serve on")
	flag.Parse()
	if *dir == "" {
		log.Fatal("give the service its identity with --identity")
	}

	client, err := connect(*pdp, *dir)
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("serving records on http://%s", listener.Addr())
	server := &http.Server{Handler: newService(client), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.Serve(listener))
}

func connect(address, dir string) (*pep.Client, error) {
	source, err := identity.Load(dir)
	if err != nil {
		return nil, err
	}
	return pep.NewClient(address, pep.WithIdentity(source))
}
