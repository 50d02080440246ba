package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

// records is the name under which each site runs the service.
const records = "agent/records"

type record struct{ visibility, text string }

// stored holds made-up records, the same at each site.
var stored = map[string]record{
	"r1": {"public", "glioma, grade 2"},
	"r2": {"private", "meningioma, grade 1"},
}

type service struct {
	guard     *pep.Guard
	physician string
	others    map[string]remote
}

func serveCommand(flags *flag.FlagSet) func(*pep.Client) error {
	address := flags.String("listen", "127.0.0.1:9443", "the address to serve on")
	physician := flags.String("physician", "ada@birmingham", "the physician of this site's records")
	others := map[string]string{}
	flags.Func("forward", "`SITE=HOST:PORT` of another site's service, to forward requests to; may be repeated", func(value string) error {
		site, address, ok := strings.Cut(value, "=")
		if !ok {
			return errors.New("it is not SITE=HOST:PORT")
		}
		others[site] = address
		return nil
	})
	return func(client *pep.Client) error {
		s := &service{pep.New(client), *physician, map[string]remote{}}
		for site, address := range others {
			s.others[site] = remote{client.Agent(site, records), address}
		}
		listener, err := net.Listen("tcp", *address)
		if err != nil {
			return err
		}
		log.Printf("serving records on %s", listener.Addr())
		return s.serve(client, listener)
	}
}

func (s *service) serve(client *pep.Client, listener net.Listener) error {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /records/{id}", answer(s.read))
	mux.HandleFunc("GET /sites/{site}/records/{id}", answer(s.forward))

	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	if err := client.Secure(server); err != nil {
		return err
	}
	return server.ServeTLS(listener, "", "")
}

func (s *service) read(r *http.Request) (string, error) {
	found, ok := stored[r.PathValue("id")]
	if !ok {
		return "", pep.ErrDenied // A caller must not learn which records exist.
	}
	resource := access.Resource{Type: "record", ID: r.PathValue("id"), Attributes: access.Attributes{"visibility": found.visibility, "physician": s.physician}}
	return pep.Release(r.Context(), s.guard, access.Request{Resource: resource, Operation: "read"}, found.text)
}

// forward leaves the decision to the site that holds the record, which judges the same person.
func (s *service) forward(r *http.Request) (string, error) {
	other, ok := s.others[r.PathValue("site")]
	if !ok {
		return "", pep.ErrDenied
	}
	return other.get(r.Context(), "records", r.PathValue("id"))
}

func answer(find func(*http.Request) (string, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		text, err := find(r)
		if err != nil {
			log.Printf("refused a read: %q", err)
			pep.WriteError(w, err)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		fmt.Fprint(w, text)
	}
}
