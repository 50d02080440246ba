package trust_test

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/storage/store"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/pdp/internal/api"
	"github.com/wardpolicy/ward/pdp/internal/api/apitest"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// wantForgotten takes them as "SITE.NAME SITE.NAME".
func wantForgotten(t *testing.T, at *apitest.Site, want string) {
	t.Helper()
	testkit.Must(at.Trust.View(t.Context()))
	var got []string
	for _, standing := range at.Status().Sites {
		for _, attribute := range standing.Forgotten {
			got = append(got, standing.Site+"."+attribute.Field)
		}
	}
	if strings.Join(got, " ") != want {
		t.Errorf("the forgotten facts are %q, want %q", got, want)
	}
}

func TestTheExampleNetworksForgottenFacts(t *testing.T) {
	home, away := start(t, "birmingham", store.Location{}), start(t, "valencia", store.Location{})
	wantForgotten(t, home, "birmingham.member")
	home.Admit(t, away, nil)
	wantForgotten(t, home, "birmingham.member valencia.in_eea valencia.member")
	must(t, home.Trust.SetFacts(t.Context(), "", "birmingham", access.Attributes{"member": true}))
	must(t, home.Trust.SetFacts(t.Context(), "", "valencia", access.Attributes{"member": true, "in_eea": false}))
	wantForgotten(t, home, "")

	// Requests carry a fact on, which must not hide that it has since gone.
	ask(t, home, access.Attributes{"member": true})
	must(t, home.Trust.SetFacts(t.Context(), "", "birmingham", access.Attributes{"member": nil}))
	wantForgotten(t, home, "birmingham.member")
}

func ask(t *testing.T, at *apitest.Site, attributes access.Attributes) {
	request := access.Request{Subject: access.Subject{ID: "a", Attributes: attributes}, Resource: access.Resource{Type: "service", ID: "s"}, Operation: "invoke"}
	must(t, at.Answer(t.Context(), site.Origin{}, func(round *site.Round) error { _, err := round.Decide(request); return err }))
}

func TestWhichAttributesAreTakenForFacts(t *testing.T) {
	away := start(t, "valencia", store.Location{})
	const flag, onsite = "optional(bool, false)", "subject.organisation == site.id"
	for name, test := range map[string]struct {
		declared, when, users string
		flat, alone, trusts   bool
		theirs, sent          access.Attributes
		want                  string
	}{
		"a network's yes or no":       {declared: flag, when: "subject.x", want: "leeds.x"},
		"read by no rule":             {declared: flag, when: onsite, trusts: true},
		"a flat policy":               {declared: flag, when: "subject.x", flat: true},
		"a site on its own":           {declared: flag, when: "subject.x", alone: true},
		"one that tells sites apart":  {declared: flag, when: "subject.x && " + onsite, alone: true, want: "leeds.x"},
		"given by the directory":      {declared: flag, when: "subject.x", users: `user "a@leeds" { attributes = { x = true } }`, trusts: true},
		"given by callers":            {declared: flag, when: "subject.x", sent: access.Attributes{"x": true}},
		"read only of visitors":       {declared: flag, when: onsite + " || subject.x", trusts: true, want: "valencia.x"},
		"read only of its own":        {declared: flag, when: "!(subject.organisation != site.id || !subject.x)", trusts: true, want: "leeds.x"},
		"a string":                    {declared: `optional(string, "")`, when: `subject.x == "uk"`, trusts: true},
		"a string that one site has":  {declared: `optional(string, "")`, when: `subject.x == "uk"`, trusts: true, theirs: access.Attributes{"x": "es"}, want: "leeds.x"},
		"required of a site's people": {declared: "string", when: `subject.x == "uk"`, trusts: true, want: "valencia.x"},
	} {
		t.Run(name, func(t *testing.T) {
			global := "subject {\n attributes = { x = " + test.declared + " }\n}\nresource \"service\" {\n operation \"invoke\" {}\n}\n" +
				"policy_set \"s\" {\n permit \"p\" {\n when = " + test.when + "\n}\n}\n"
			files, id := fstest.MapFS{"global/p.hcl": {Data: []byte(global)}, "sites/leeds/p.hcl": {Data: []byte(test.users)}}, "leeds"
			if test.flat {
				files, id = fstest.MapFS{"p.hcl": {Data: []byte(global)}}, ""
			}
			home := apitest.Start(t, site.Config{Policy: testkit.Must(pdp.LoadFS(files, id))}, func(s *apitest.Site, config *api.Config) {
				if test.alone {
					s.Trust.Mount(&api.Config{}, 0) // As for a server with no public address.
				}
			})
			if test.trusts {
				home.Admit(t, away, test.theirs)
			}
			ask(t, home, test.sent)
			wantForgotten(t, home, test.want)
		})
	}
}
