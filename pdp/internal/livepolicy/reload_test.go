package livepolicy

import (
	"crypto/rand"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	mathrand "math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/mod/sumdb/note"

	"github.com/wardpolicy/ward/compiler"
	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/bundle"
	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

var seeds = flag.Uint64("seeds", 6, "the number of random histories of edits")

// reader loads a folder again and again as a server does, with a bundle if it is given one.
type reader struct {
	folder folder
	bundle atomic.Pointer[bundle.Bundle]
}

func newReader(dir tree, signed []byte) *reader {
	r := &reader{folder: newFolder(string(dir), "home")}
	r.follow(signed)
	return r
}

func (r *reader) follow(signed []byte) {
	if signed != nil {
		r.folder.bundle = &r.bundle
		r.bundle.Store(testkit.Must(bundle.Inspect(signed)))
	}
}

func (r *reader) load() (*compiler.Policy, error) {
	found := compile(r.folder.survey())
	if found.err != nil {
		return nil, found.err
	}
	return found.tried.policy, found.tried.err
}

// diagnose is load with the warnings, for which a server has no use.
func (r *reader) diagnose() (*compiler.Policy, dsl.Diagnostics) {
	parsed := testkit.Must(r.folder.survey().read(dsl.LoadSite))
	r.folder.lastRead.Store(parsed)
	if b := r.bundle.Load(); b != nil {
		parsed = testkit.Must(b.Under(parsed, parseBundle))
	}
	policies, diagnostics := compiler.Compile(parsed)
	return policies["home"], diagnostics
}

// sign returns the draft's global files as a bundle.
func (d draft) sign(serial uint64) []byte {
	key, _, err := note.GenerateKey(rand.Reader, "test")
	check(err)
	files := []model.SourceFile{{Path: "global/0.hcl", Text: "# A bundle cannot be empty.\n"}}
	for _, path := range slices.Sorted(maps.Keys(d)) {
		if strings.HasPrefix(path, "global/") {
			files = append(files, model.SourceFile{Path: path, Text: d.text(path)})
		}
	}
	return testkit.Must(bundle.Sign(files, serial, time.Now(), testkit.Must(note.NewSigner(key))))
}

func sameGlobal(a, b draft) bool {
	global := func(d draft) draft {
		d = maps.Clone(d)
		maps.DeleteFunc(d, func(path string, _ []string) bool { return !strings.HasPrefix(path, "global/") })
		return d
	}
	return maps.EqualFunc(global(a), global(b), slices.Equal)
}

// dump writes out a policy, and how it decides and explains some requests.
func dump(policy *compiler.Policy) (lines []string) {
	if policy == nil {
		return nil
	}
	say := func(facts ...any) { lines = append(lines, fmt.Sprintln(facts...)) }
	at := func(s diag.Span) string { return fmt.Sprint(s.File.Name, s.Start, len(s.File.Text), s.Text()) }
	variable := func(v *expr.Variable) string { return fmt.Sprint(v.Name(), v.Slot, v.Type.Signature(), v.MayBeAbsent) }
	say(policy.Revision, policy.Slots, policy.ReadsRoles, policy.Sets, policy.Tables)
	say(policy.Settings)
	for _, name := range slices.Sorted(maps.Keys(policy.Hierarchies)) {
		h := policy.Hierarchies[name]
		say(variable(h.Variable), h.Open, h.Members, h.Parents, at(h.Span))
	}
	for _, name := range slices.Sorted(maps.Keys(policy.Resources)) {
		resource := policy.Resources[name]
		say(name, at(resource.Span), resource.Attributes.Shape.Signature(), slices.Sorted(maps.Keys(resource.Operations)))
		if resource.About != nil {
			say(at(resource.About.Span), resource.About.Source().CEL())
		}
	}
	for _, rule := range policy.Rules {
		say(rule.Message, rule.Obligation, rule.Parameters != nil)
		say(rule.ID, rule.Set, rule.Kind, rule.Local, rule.Resource, at(rule.Span), rule.CEL(), rule.Rest != nil)
		for _, key := range rule.Keys {
			say(variable(key.Variable), key.Values.CEL())
		}
		for _, selector := range rule.Selectors {
			say(variable(selector.Variable), at(selector.Span))
		}
		for _, term := range rule.Terms {
			for _, v := range term.Node.Variables() {
				say(variable(v), at(term.Span))
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(policy.Users)) {
		user := policy.Users[id]
		say(user.ID, at(user.Span), user.Attributes, user.Fault)
		for _, role := range user.Roles {
			say(role.Name, role == policy.Roles[role.Name])
		}
	}
	engine := pdp.New(policy)
	for i, id := range []string{"ada", "kim", "lee", "max", "stranger", "other"} {
		request := access.Request{
			Subject:   access.Subject{ID: id, Roles: []string{"doctor"}},
			Resource:  access.Resource{Type: []string{"case", "scan"}[i%2], ID: "1", Attributes: access.Attributes{"age": i}},
			Operation: "read", Context: access.Attributes{"urgent": i%3 == 0},
		}
		say(engine.Explain(request, time.Unix(1e9, 0), nil).String())
		request.Resource = access.Resource{Type: []string{"lab", "note", "xray"}[i%3], ID: "1", Attributes: access.Attributes{
			"unit": string(rune('a' + i)), "patient": map[string]any{"id": id}, "team": []any{map[string]any{"id": "kim"}},
		}}
		request.Operation = "write"
		say(engine.Explain(request, time.Unix(1e9, 0), nil).String(), engine.About(request.Resource))
	}
	return lines
}

// texts remembers the files that loads have read, without keeping them alive.
type texts map[weak.Pointer[diag.File]]bool

func (seen texts) note(r *reader) (current map[*diag.File]bool) {
	folder := r.folder.lastRead.Load()
	if b := r.bundle.Load(); b != nil {
		folder = testkit.Must(b.Under(folder, parseBundle))
	}
	current = map[*diag.File]bool{}
	for _, file := range folder.Files() {
		seen[weak.Make(file.Source)], current[file.Source] = true, true
	}
	return current
}

// stale returns the name of a file that is alive and no longer in the folder, or "".
func (seen texts) stale(r *reader) string {
	current := seen.note(r)
	runtime.GC()
	runtime.GC() // The first only ages what is in a sync.Pool.
	for pointer := range seen {
		if file := pointer.Value(); file != nil && !current[file] {
			return file.Name
		}
	}
	return ""
}

func TestAReloadEqualsAColdLoad(t *testing.T) {
	testkit.Slow(t)
	var sound, faulty int
	for seed := range *seeds {
		a, dir, seen := author{mathrand.New(mathrand.NewPCG(seed, 0))}, tree(t.TempDir()), texts{}
		good, saved := a.start(), draft{}
		var signed []byte
		serving, checking := newReader(dir, nil), newReader(dir, nil)
		for step, next := 0, good; step < 80; step++ {
			next.save(dir, saved)
			if seed%2 == 1 && !sameGlobal(next, saved) {
				signed = next.sign(uint64(step + 1))
				serving.follow(signed)
				checking.follow(signed)
			}
			saved = next
			policy, err := serving.load()
			cold, diagnostics := newReader(dir, signed).diagnose()
			_, again := checking.diagnose()
			want, got := append(dump(cold), diagnostics.Error()), append(dump(policy), again.Error())
			mistakes := diagnostics.Errors()
			if unparsed := checking.folder.lastRead.Load().Diagnostics.Errors(); signed != nil && len(unparsed) > 0 {
				mistakes = unparsed.Sorted() // A server tries no bundle with files that do not parse.
			}
			if !slices.Equal(want, got) || err != nil && err.Error() != mistakes.Error() {
				t.Fatalf("seed %d, step %d: %v\ncold: %v\n-cold +reload:\n%s", seed, step, err, mistakes, cmp.Diff(want, got))
			}
			if seen.note(serving); err != nil {
				if faulty++; a.IntN(4) > 0 {
					next = good
				}
			} else if sound, good = sound+1, next; step%8 == 7 {
				if name := seen.stale(serving); name != "" {
					t.Fatalf("seed %d, step %d: an old text of %s is still in memory", seed, step, name)
				}
				runtime.KeepAlive(policy)
			}
			next = a.edit(next)
		}
	}
	if sound < faulty/2 || faulty < sound/4 {
		t.Errorf("the edits gave %d sound policies and %d faulty ones, so one kind is hardly tested", sound, faulty)
	}
}

func TestAReloadCompilesOnlyWhatAnEditReaches(t *testing.T) {
	const usesLocal = "policy_set \"s\" {\n  deny \"uses\" { subjects = local.barred }\n}\n"
	for _, withBundle := range []bool{false, true} {
		dir, saved := tree(t.TempDir()), draft{}
		r, before := newReader(dir, nil), map[string]*model.Rule{}
		for i, step := range []struct {
			edit     draft
			compiled string
		}{
			{draft{"global/law.hcl": {schema, deny("law")}, "sites/home/a.hcl": {deny("a")}, "sites/home/b.hcl": {deny("b")},
				"sites/home/uses.hcl": {usesLocal}, "sites/home/locals.hcl": {`locals { barred = local.listed }`}, "sites/home/list.hcl": {`locals { listed = ["eve"] }`}}, "law a b uses"},
			{draft{"sites/home/a.hcl": {deny("a"), deny("a2")}}, "a a2"},
			{draft{"sites/home/users.hcl": {`user "ada" {}`}}, ""},
			{draft{"sites/home/list.hcl": {`locals { listed = ["mal"] }`}}, "uses"},
			{draft{"sites/home/locals.hcl": {`locals { barred = [local.listed[0]] }`}}, "uses"},
			{draft{"global/law.hcl": {deny("law2"), schema}}, "law2"},
			{draft{"sites/home/roles.hcl": {`role "nurse" {}`}}, "a a2 b uses"},
		} {
			next := maps.Clone(saved)
			maps.Copy(next, step.edit)
			if next.save(dir, saved); withBundle && !sameGlobal(next, saved) {
				r.follow(next.sign(uint64(i + 1)))
			}
			saved = next
			policy, compiled := testkit.Must(r.load()), &compiler.Policy{}
			for _, rule := range policy.Rules {
				if before[rule.ID] != rule {
					compiled.Rules, before[rule.ID] = append(compiled.Rules, rule), rule
				}
			}
			if got := rulesOf(compiled); got != step.compiled {
				t.Errorf("with a bundle: %v; step %d compiled %q, want %q", withBundle, i, got, step.compiled)
			}
		}
	}
}

func TestAWatcherLetsGoOfOldRevisions(t *testing.T) {
	dir := newPolicy(t)
	s := watchInSteps(t, dir)
	first := weak.Make(s.serving.policy)
	text := weak.Make(s.serving.policy.Rules[1].Span.File)
	dir.write(siteFile, deny("new"))
	s.after(time.Second, "law new")
	runtime.GC()
	if first.Value() != nil || text.Value() != nil {
		t.Error("the first revision is still in memory")
	}
	runtime.KeepAlive(s)
}

func TestAWatcherLetsGoOfAnOldBundlesRevision(t *testing.T) {
	dir, published := tree(t.TempDir()), tree(t.TempDir())
	dir.write(siteFile, deny("old"))
	testkit.Must(bundle.GenerateKey(published.path("key")))
	publish := func(serial uint64, rule string) {
		files := []model.SourceFile{{Path: "global/law.hcl", Text: schema + deny(rule)}}
		published.write("bundle", string(testkit.Must(bundle.Sign(files, serial, time.Now(), testkit.Must(bundle.ReadSigner(published.path("key")))))))
	}
	publish(1, "law")
	w, first, err := Follow(t.Context(), string(dir), "", Global{
		Source: testkit.Must(bundle.NewSource(published.path("bundle"))), Kept: bundle.KeptIn(published.path("data")),
		Keys: testkit.Must(bundle.ReadKeys([]string{published.path("key.pub")})),
	}, slog.New(slog.DiscardHandler))
	check(err)
	target := testkit.Must(site.Open(t.Context(), site.Config{
		Location: store.Location{Data: published.path("data")}, Policy: pdp.New(first), Bundle: w.FirstBundle(),
	}))
	check(w.Start(t.Context(), target))
	var running sync.WaitGroup
	running.Go(func() { w.Run(t.Context(), target) })
	t.Cleanup(func() { running.Wait(); check(target.Close()) })
	await := func(rules string) weak.Pointer[compiler.Policy] {
		wardtest.Eventually(t, rules, func() bool { return rulesOf(target.Policy().Compiled()) == rules })
		return weak.Make(target.Policy().Compiled())
	}
	dir.write(siteFile, deny("new"))
	edited := await("law new")
	publish(2, "law2")
	await("law2 new")
	wardtest.Eventually(t, "the earlier revision to be freed", func() bool { runtime.GC(); return edited.Value() == nil })
}
