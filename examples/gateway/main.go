// Gateway's example backend holds a few made-up records, and imports nothing of Ward's. It
// trusts whoever reaches it, so only the proxy may.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/http"
	"time"
)

type record struct {
	Name      string `json:"name,omitempty"`
	Age       int    `json:"age"`
	Diagnosis string `json:"diagnosis"`
}

// records are filed by unit, so that a path with the wrong unit finds nothing. The policy
// can believe the unit in a path only because of that.
var records = map[string]map[string]record{
	"cardiology": {"r1": {"Iris Example", 47, "angina"}, "r9": {"Otto Example", 62, "arrhythmia"}},
	"neurology":  {"r2": {"Noor Example", 35, "glioma"}},
}

func main() {
	listen := flag.String("listen", "127.0.0.1:8081", "the `HOST:PORT` at which the proxy reaches it")
	flag.Parse()
	server := &http.Server{Addr: *listen, Handler: newService(), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

func newService() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /health", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /units/{unit}/records/{id}", read)
	mux.HandleFunc("GET /units/{unit}/records/export", func(w http.ResponseWriter, r *http.Request) {
		reply(w, map[string]int{"records": len(records[r.PathValue("unit")])})
	})
	mux.HandleFunc("DELETE /units/{unit}/records/{id}", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "the example keeps its records", http.StatusConflict)
	})
	return mux
}

func read(w http.ResponseWriter, r *http.Request) {
	found, ok := records[r.PathValue("unit")][r.PathValue("id")]
	if !ok {
		http.NotFound(w, r)
		return
	}
	released, err := meet(r.Header.Get("Ward-Obligations"), found)
	if err != nil {
		log.Printf("decision %q: %v", r.Header.Get("Ward-Decision"), err)
		http.Error(w, "access denied", http.StatusForbidden)
		return
	}
	reply(w, released)
}

// meet is needed only because the route says backend_meets. A missing header is an error, not an empty list.
func meet(header string, stored record) (record, error) {
	var obligations []struct {
		Action     string         `json:"action"`
		Parameters map[string]int `json:"parameters"`
	}
	if err := json.Unmarshal([]byte(header), &obligations); err != nil {
		return record{}, err
	}
	for _, obligation := range obligations {
		band := obligation.Parameters["age_band"]
		if obligation.Action != "anonymise" || band < 1 || len(obligation.Parameters) != 1 {
			return record{}, errors.New("the service cannot meet an obligation")
		}
		stored = record{Age: stored.Age - stored.Age%band, Diagnosis: stored.Diagnosis}
	}
	return stored, nil
}

func reply(w http.ResponseWriter, body any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // Only the caller's going away can fail it.
}
