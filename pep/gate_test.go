package pep_test

import (
	"errors"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/wardpolicy/ward/pep"
)

func TestTheConnectionIsHandedOverOnlyAfterAPermit(t *testing.T) {
	guard := pep.New(policy(), quiet)
	// WebSocket libraries write the status either before they take the connection or after.
	for _, statusFirst := range []bool{true, false} {
		upgrade := func(w http.ResponseWriter, r *http.Request) {
			_ = guard.Enforce(r.Context(), read(r.PathValue("id"))) // It ignores a refusal.
			if statusFirst {
				w.Header().Set("Connection", "Upgrade")
				w.Header().Set("Upgrade", "websocket")
				w.WriteHeader(http.StatusSwitchingProtocols)
			}
			conn, _, err := w.(http.Hijacker).Hijack()
			if err != nil {
				return
			}
			defer conn.Close()
			if !statusFirst {
				io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			}
			io.WriteString(conn, secret)
		}
		for id, want := range map[string]string{"open": "101 Jane", "sealed": forbidden} {
			if got, _ := fetch(t, guard, upgrade, "GET /own/"+id, http.Header{"Connection": {"Upgrade"}, "Upgrade": {"websocket"}}); got != want {
				t.Errorf("%s, with the status first %t: got %q, want %q", id, statusFirst, got, want)
			}
		}
	}
}

func TestDeadlinesReachTheConnection(t *testing.T) {
	guard := pep.New(policy(), quiet, anonymiseReply)
	handler := func(w http.ResponseWriter, r *http.Request) {
		_ = guard.Enforce(r.Context(), read(r.PathValue("id")))
		controller, later := http.NewResponseController(w), time.Now().Add(time.Hour)
		if err := errors.Join(controller.SetWriteDeadline(later), controller.SetReadDeadline(later), controller.EnableFullDuplex()); err != nil {
			t.Errorf("%s: %v", r.URL, err)
		}
		io.WriteString(w, secret)
	}
	for target, want := range map[string]string{"/own/open": "200 Jane", "/own/sealed": forbidden, "/records/private": "200 patient"} {
		if got, _ := fetch(t, guard, handler, "GET "+target, nil); got != want {
			t.Errorf("%s: got %q, want %q", target, got, want)
		}
	}
}
