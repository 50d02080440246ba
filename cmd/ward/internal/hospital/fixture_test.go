package hospital_test

import (
	"bytes"
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// network is hospitals under the example policy, less Valencia's rule on the hour.
type network struct {
	*testing.T
	config    hospital.Config
	policy    fstest.MapFS
	hospitals []*hospital.Hospital
	// editable is a site that follows a folder, so that its policy can be edited while it runs.
	editable string
}

func newNetwork(t *testing.T) *network {
	testkit.Slow(t)
	t.Parallel()
	n := &network{T: t, policy: fstest.MapFS{}, config: hospital.Config{FieldsOut: hospital.MadeUpFieldsOut(), Facts: hospital.Member(), OnlyPeers: true}}
	n.check(fs.WalkDir(healthagents.Policy(), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasSuffix(path, ".test.hcl") {
			content := testkit.Must(fs.ReadFile(healthagents.Policy(), path))
			n.policy[path] = &fstest.MapFile{Data: bytes.Replace(content, []byte(`"Europe/Madrid") >= 8`), []byte(`"Europe/Madrid") >= 24`), 1)}
		}
		return err
	}))
	// Max builds the classifiers that Ada rates, since a maker's own rating does not count.
	n.policy["sites/birmingham/max.hcl"] = &fstest.MapFile{Data: []byte(`user "max@birmingham" {
		roles = ["senior_clinician"]
		attributes = { experience_years = 20 }
	}`)}
	root := t.TempDir()
	n.config.Data = root
	t.Cleanup(func() {
		var stopping errgroup.Group
		for _, h := range n.hospitals {
			stopping.Go(h.Stop)
		}
		n.check(stopping.Wait())
	})
	return n
}

func (n *network) check(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

// rule adds to a site's policy before it starts.
func (n *network) rule(site, rules string) {
	n.policy["sites/"+site+"/added.hcl"] = &fstest.MapFile{Data: []byte("policy_set \"added\" {\n" + rules + "\n}\n")}
}

// start runs a PDP that nobody trusts yet.
func (n *network) start(site string) *hospital.Hospital {
	config := n.config
	config.Site, config.Data, config.Policy = site, filepath.Join(config.Data, site), n.policy
	if site == n.editable {
		config.Policy, config.Server.Dir = nil, filepath.Join(n.config.Data, "policy")
		n.check(os.CopyFS(config.Server.Dir, n.policy))
	}
	h := testkit.Must(hospital.Start(n.Context(), config))
	n.hospitals = append(n.hospitals, h)
	return h
}

// join adds a member, whose Yellow Pages are told only of the first site.
func (n *network) join(site string) *hospital.Hospital {
	known := n.hospitals
	h := n.start(site)
	for _, other := range known {
		n.check(other.Admit(n.Context(), h, hospital.Member()))
		n.check(h.Admit(n.Context(), other, hospital.Member()))
	}
	n.check(h.StartAgents(n.Context(), known[:min(1, len(known))]...))
	for _, other := range known {
		n.check(other.AwaitNode(n.Context(), h))
		n.check(h.AwaitNode(n.Context(), other))
	}
	return h
}

func (n *network) await(what string, happened func() bool) {
	n.Helper()
	n.check(hospital.Await(n.Context(), what, func() (bool, error) { return happened(), nil }))
}

// logged wants a hospital's last decision on an operation to have a reason and a level.
func (n *network) logged(at *hospital.Hospital, operation, resource string, reason access.Reason, level int) *audit.Record {
	n.Helper()
	var last *audit.Record
	for _, record := range testkit.Must(at.Decisions(n.Context(), audit.Filter{Resource: resource})) {
		if record.Request.Operation == operation {
			last = record
		}
	}
	if last == nil || last.Decision.Reason != reason || !last.Decision.Level.Equal(access.LevelOf(level)) {
		n.Fatalf("%s's last decision to %s %s is %v, want %s at level %d", at.Site, operation, resource, last, reason, level)
	}
	return last
}

func (n *network) wantCode(err error, code connect.Code, words string) {
	n.Helper()
	if connect.CodeOf(err) != code || !strings.Contains(agents.Reason(err), words) {
		n.Errorf("got %v, want %s with %q", err, code, words)
	}
}

func (n *network) wantRefused(err error, words string) {
	n.Helper()
	n.wantCode(err, connect.CodePermissionDenied, words)
}

// filesWith lists the files under a folder that hold some text.
func (n *network) filesWith(dir, text string) (found []string) {
	n.check(filepath.WalkDir(dir, func(path string, entry fs.DirEntry, _ error) error {
		// A file may go while it is being listed.
		if content, err := os.ReadFile(path); err == nil && bytes.Contains(content, []byte(text)) {
			found = append(found, path)
		}
		return nil
	}))
	return found
}

// person has signed in at a hospital's desk.
type person struct {
	*clinician.Desk
	n   *network
	at  *hospital.Hospital
	ctx context.Context
}

func (n *network) signIn(at *hospital.Hospital, name string) person {
	return person{at.Desk, n, at, testkit.Must(at.SignIn(n.Context(), name))}
}

func (p person) importing(cases ...*pb.Case) (existing []string, err error) {
	return p.Import(p.ctx, &pb.ImportCasesRequest{Cases: cases})
}

func (p person) add(cases ...*pb.Case) {
	p.n.Helper()
	if existing, err := p.importing(cases...); err != nil || len(existing) > 0 {
		p.n.Fatal(existing, err)
	}
}

// withCohort adds 40 cases: 30 are public, and 2 of those are children's.
func (p person) withCohort() person {
	p.add(hospital.Cohort(p.at.Site, 40)...)
	return p
}

func building(name string, scope pb.Scope, public bool) *pb.BuildRequest {
	return &pb.BuildRequest{Name: name, Question: "diagnosis", Scope: scope, Public: public, Features: hospital.Markers()}
}

// build waits until every hospital lists a public classifier. A public one of Birmingham's
// leaves children out, or it would stay there.
func (p person) build(name string, scope pb.Scope, public bool) *pb.Classifier {
	p.n.Helper()
	request := building(name, scope, public)
	request.AdultsOnly = public && scope != global && p.at.Site == "birmingham"
	built, err := p.Train(p.ctx, request)
	p.n.check(err)
	for _, h := range p.n.hospitals {
		if built.Classifier.Public && h.Desk != nil {
			p.n.check(h.AwaitClassifier(p.n.Context(), built.Classifier))
		}
	}
	return built.Classifier
}

func (p person) classify(id string, with ...string) ([]*pb.Result, error) {
	return p.Classify(p.ctx, clinician.Question{Case: id, Field: "diagnosis", With: with})
}

func (p person) load(id, purpose string) (*pb.Case, error) {
	return p.Load(p.ctx, &pb.ReadCaseRequest{Id: id, Purpose: purpose})
}

func (p person) listing(of *pb.Classifier) *pb.Listing {
	return agents.Listed(testkit.Must(p.Find(p.ctx, "")), of.Ref)
}

// listingFor also says whether the person has run and rated the classifier on one of their site's cases.
func (p person) listingFor(id string, of *pb.Classifier) *pb.Listing {
	return agents.Listed(testkit.Must(p.FindFor(p.ctx, id)), of.Ref)
}

func iris() *pb.Case { return hospital.Patient("c7", "Iris Example", 54, hospital.Glioblastoma) }

func public(record *pb.Case) *pb.Case {
	record.Public = true
	return record
}

func confirmed(scores clinician.Scores) clinician.FollowUp {
	return clinician.FollowUp{Fields: hospital.Glioblastoma.Confirmed(), Scores: scores}
}

const (
	global   = pb.Scope_SCOPE_GLOBAL
	local    = pb.Scope_SCOPE_LOCAL
	specific = pb.Scope_SCOPE_SPECIFIC

	hour = time.Hour

	noRule     = "no rule lets you"
	notAllowed = "does not allow this"
)
