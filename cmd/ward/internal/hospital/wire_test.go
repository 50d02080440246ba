package hospital_test

import (
	"bytes"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// tap keeps every byte of every call to an agent, as it is inside TLS.
type tap struct {
	mu    sync.Mutex
	calls []*call
}

type call struct {
	procedure string
	between   bool
	// Apart, so that neither direction cuts into a word of the other.
	in, out testkit.Buffer
}

type tappedWriter struct {
	http.ResponseWriter
	seen io.Writer
}

func (w tappedWriter) Write(data []byte) (int, error) {
	return io.MultiWriter(w.seen, w.ResponseWriter).Write(data)
}

func (w tappedWriter) Flush() { w.ResponseWriter.(http.Flusher).Flush() }

func (t *tap) at(site string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			caller := testkit.Must(x509svid.IDFromCert(r.TLS.PeerCertificates[0]))
			c := &call{procedure: path.Base(r.URL.Path), between: caller.TrustDomain().Name() != site}
			t.mu.Lock()
			t.calls = append(t.calls, c)
			t.mu.Unlock()
			io.WriteString(&c.in, r.URL.String())
			r.Header.Write(&c.in)
			r.Body = struct {
				io.Reader
				io.Closer
			}{io.TeeReader(r.Body, &c.in), r.Body}
			next.ServeHTTP(tappedWriter{w, &c.out}, r)
			w.Header().Write(&c.out)
		})
	}
}

func TestNoNameAddressOrDateOfBirthPassesBetweenSites(t *testing.T) {
	n, wire := newNetwork(t), new(tap)
	var identifiers []string
	join := func(site, senior string) (*hospital.Hospital, person) {
		n.config.Middleware = wire.at(site)
		h := n.join(site)
		who, cases := n.signIn(h, senior), append(hospital.Cohort(site, 40), iris(), public(hospital.Patient("archive-1", "Rosa Ejemplo", 47, hospital.Astrocytoma)))
		for _, record := range cases {
			identifiers = append(identifiers, record.Fields["name"], record.Fields["address"], record.Fields["date_of_birth"])
		}
		who.add(cases...)
		return h, who
	}
	_, ada := join("birmingham", "ada")
	_, nuria := join("barcelona", "núria")
	valencia, ines := join("valencia", "inés")

	ada.build("copied", global, true)
	nuria.build("remote", specific, true)
	n.await("the copy", func() bool { return testkit.Must(ines.classify("c7", "birmingham/copied"))[0].RanAt == "valencia" })
	n.wantAnswer(testkit.Must(ada.classify("c7", "barcelona/remote")), "glioblastoma", "barcelona")
	n.check(ada.Diagnose(ada.ctx, "c7", confirmed(clinician.Scores{"barcelona/remote": 4})))
	testkit.Must(ada.Delegate(ada.ctx, "c7", access.Grantee{Subject: "inés@valencia"}, []string{"read", "update", "refer"}, hour, "second opinion"))
	testkit.Must(ines.classify("birmingham/c7"))
	n.check(ines.Diagnose(ines.ctx, "birmingham/c7", confirmed(nil)))
	testkit.Must(ada.load("valencia/archive-1", "research"))
	_, err := ada.Load(ada.ctx, &pb.ReadCaseRequest{Id: "valencia/c7", Purpose: "emergency", Justification: "unconscious"})
	n.wantRefused(err, notAllowed)
	n.check(valencia.SetFacts(t.Context(), "birmingham", hospital.Facts{"in_eea": "false"}))
	testkit.Must(ada.load("valencia/archive-1", "research"))

	wire.mu.Lock()
	defer wire.mu.Unlock()
	crossed, seenWithin, casesCrossed := map[string]bool{}, false, false
	for _, c := range wire.calls {
		content := c.in.String() + c.out.String()
		found := slices.IndexFunc(identifiers, func(identifier string) bool { return strings.Contains(content, identifier) })
		if !c.between {
			seenWithin = seenWithin || found >= 0
			continue
		}
		crossed[c.procedure], casesCrossed = true, casesCrossed || strings.Contains(content, "myo_inositol")
		if found >= 0 {
			t.Errorf("%q passed between sites in %s", identifiers[found], c.procedure)
		} else if bytes.Contains([]byte(content), []byte("\x1f\x8b\x08")) {
			t.Errorf("%s was compressed, and so not read", c.procedure)
		}
	}
	if !seenWithin || !casesCrossed {
		t.Error("the tap does not see what it should: names within a site, and anonymised cases between them")
	}
	for _, procedure := range []string{"Hello", "GetPage", "LendCases", "CheckLoans", "CheckCopy", "Copy", "Run", "ReferCase", "CollectCase", "CheckRole", "UpdateCase", "Converse"} {
		if !crossed[procedure] {
			t.Errorf("no %s passed between sites; these did: %v", procedure, crossed)
		}
	}
}
