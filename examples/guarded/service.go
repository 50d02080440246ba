package main

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/wardpolicy/ward/pep"
	"github.com/wardpolicy/ward/spec/access"
)

type service struct {
	guard *pep.Guard
	store *store
}

func newService(decider pep.Decider) http.Handler {
	guard := pep.New(decider, pep.WithObligation("anonymise", anonymise))
	s := &service{guard, newStore()}

	mux := http.NewServeMux()
	mux.HandleFunc("GET /records", s.list)
	mux.HandleFunc("GET /records/{id}", s.get)
	mux.HandleFunc("DELETE /records/{id}", s.delete)

	guarded := guard.Middleware(pep.Mappings{
		"GET /records":         pep.InHandler(),
		"GET /records/{id}":    pep.InHandler(),
		"DELETE /records/{id}": pep.AskHTTP(s.describeDelete),
	})
	return signIn(guarded(mux))
}

func (s *service) get(w http.ResponseWriter, r *http.Request) {
	record, err := s.read(r.Context(), r.PathValue("id"))
	if err != nil {
		pep.WriteError(w, err)
		return
	}
	writeJSON(w, record)
}

func writeJSON(w http.ResponseWriter, reply any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(reply) // Only the caller's going away can fail it.
}

func (s *service) read(ctx context.Context, id string) (Record, error) {
	stored, err := s.store.find(ctx, id)
	if err != nil {
		return Record{}, err
	}
	return pep.Release(ctx, s.guard, access.Request{Resource: stored.Resource(), Operation: "read"}, stored.Record)
}

func (s *service) describeDelete(r *http.Request) (access.Request, error) {
	stored, err := s.store.find(r.Context(), r.PathValue("id"))
	return access.Request{Resource: stored.Resource(), Operation: "delete"}, err
}

func (s *service) delete(w http.ResponseWriter, r *http.Request) {
	if err := s.store.delete(r.Context(), r.PathValue("id")); err != nil {
		pep.WriteError(w, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// signIn believes whatever name it is given. A real service authenticates here.
func signIn(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user := r.Header.Get("X-User")
		if user == "" {
			http.Error(w, "name yourself in the X-User header", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r.WithContext(pep.ContextWithSubject(r.Context(), access.Subject{ID: user})))
	})
}
