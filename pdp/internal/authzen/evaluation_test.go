package authzen_test

import (
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

var (
	ned, sam  = user("ned"), user("sam")
	marketing = `"purpose":"marketing"`
	capable   = context(supports("mask", "résumé"))
)

const (
	withheld = `{"decision":false,"context":{"unsupported_obligations":["mask","résumé"],
		"reason":"the permit has obligations that context.supported_obligations does not list: mask, résumé"}}`
	obliged = `{"decision":true,"context":{"obligations":[
		{"rule":"global/charts/mask","action":"mask","parameters":{"keep":["age"]}},
		{"rule":"global/charts/mask_again","action":"mask"},
		{"rule":"global/charts/tell","action":"résumé"}]}}`
)

func TestRolesAndOrganisationAreProperties(t *testing.T) {
	c := serve(t, clinic())
	c.ask(single, user("visitor"), read, chart).is(no)
	c.ask(single, user("visitor", `"roles":["nurse"]`), read, chart).is(yes)
	c.ask(single, user("zoe", `"roles":["nurse"]`), read, chart).is(no)
	c.ask(single, user("ned", `"suspended":true`), read, chart).is(no)
	for _, spelling := range []string{`"organisation":"leeds"`, `"organization":"leeds"`, `"organisation":"leeds","organization":"leeds"`} {
		c.ask(single, user("ned", spelling), action("print"), chart).is(yes)
		// Another hospital's Ned is not the directory's.
		c.ask(single, user("ned", spelling), read, chart).is(no)
	}
}

func TestActionPropertiesLieOverTheContext(t *testing.T) {
	c := serve(t, clinic())
	c.ask(single, ned, read, chart, context(marketing)).is(no)
	c.ask(single, ned, action("read", marketing), chart, context(`"purpose":"care"`)).is(no)
	c.ask(single, ned, action("read", `"purpose":"care"`), chart, context(marketing)).is(yes)
	c.ask(single, ned, action("read", `"dose":1`), chart, context(marketing)).is(no)
	c.ask(single, ned, action("read", `"purpose":null`), chart, context(marketing)).is(no)
	c.ask(single, ned, action("read", `"cafe\u0301":false`), chart, context(`"café":true`)).is(yes)
}

func TestObligationsMustAllBeSupported(t *testing.T) {
	c := serve(t, clinic())
	c.ask(single, sam, read, chart).is(withheld)
	c.ask(single, sam, read, chart, context(`"supported_obligations":[]`)).is(withheld)
	c.ask(single, sam, read, chart, context(supports("*", "Mask", "global/charts/mask"))).is(withheld)
	c.ask(single, sam, action("read", supports("mask", "résumé")), chart).is(withheld)
	c.ask(single, sam, read, chart, context(supports("mask"))).is(`{"decision":false,"context":{"unsupported_obligations":["résumé"],
		"reason":"the permit has obligations that context.supported_obligations does not list: résumé"}}`)

	c.ask(single, sam, read, chart, capable).is(obliged)
	c.ask(single, sam, read, chart, context(supports("other", "re\u0301sume\u0301", "mask"))).is(obliged)
	c.ask(single, sam, write, chart, capable).is(no)
	c.ask(single, ned, read, chart, capable).is(yes)
}

func TestWhatThePolicyCannotAcceptIsDenied(t *testing.T) {
	c := serve(t, clinic())
	c.ask(single, user(""), read, chart).is(invalid("subject.id is empty"))
	c.ask(single, ned, read, resource("chart", "c1")).is(invalid("resource.ward is required but absent"))
	c.ask(single, ned, read, chart, context(`"dose":"high"`)).is(invalid("context.dose must be a number, not a string"))
	if got := len(c.logged(audit.KindDecision)); got != 3 {
		t.Errorf("logged %d of 3 denials", got)
	}
}

func TestMalformedFieldsAreRefused(t *testing.T) {
	c := serve(t, clinic())
	for message, members := range map[string][]string{
		"subject is missing":                               {`"Subject":{"type":"user","id":"ned"}`, read, chart},
		"resource is missing":                              {ned, read, `"resource":null`},
		"subject.type must be a string":                    {`"subject":{"type":1,"id":"ned"}`, read, chart},
		"subject.id must be a string":                      {`"subject":{"type":"user","id":1}`, read, chart},
		"subject.properties must be an object":             {`"subject":{"type":"user","id":"ned","properties":[]}`, read, chart},
		"action.properties must be an object":              {ned, `"action":{"name":"read","properties":"x"}`, chart},
		"resource.properties must be an object":            {ned, read, `"resource":{"type":"chart","id":"c","properties":1}`},
		"context must be an object":                        {ned, read, chart, `"context":[]`},
		"subject.properties.roles must be a list":          {user("v", `"roles":"nurse"`), read, chart},
		"subject.properties.roles[1] must be a string":     {user("v", `"roles":["nurse",null]`), read, chart},
		"subject.properties.organisation must be a string": {user("ned", `"organisation":["leeds"]`), read, chart},
		"subject.properties.organization must be a string": {user("ned", `"organization":7`), read, chart},
		"subject.properties.organization differ":           {user("ned", `"organisation":"local"`, `"organization":"leeds"`), read, chart},
		"context.supported_obligations must be a list":     {sam, read, chart, context(`"supported_obligations":"mask"`)},
		`duplicate key at "/subject"`:                      {sam, ned, read, chart},
		`duplicate key at "/context/purpose"`:              {ned, read, chart, context(marketing, `"\u0070urpose":"care"`)},
		"invalid UTF-8":                                    {user("ned\xff"), read, chart},
		"surrogate":                                        {user(`ned\ud800 and more`), read, chart},
		"a number is too large":                            {ned, read, chart, context(`"dose":[1e999]`)},
	} {
		c.ask(single, members...).fails(400, message)
		c.ask(batch, members...).fails(400, message)
	}
	good := object(ned, read, chart)
	for body, message := range map[string]string{
		"null": "must be a JSON object", "[" + good + "]": "must be a JSON object", " \n": "empty",
		good + good: "text follows", good[:len(good)-1]: "ends too soon",
	} {
		c.post(single, body).fails(400, message)
		c.post(batch, body).fails(400, message)
	}
	if logged := c.logged(audit.KindDecision); len(logged) > 0 {
		t.Errorf("decided %+v", logged[0].Request)
	}
}

func TestUnknownFieldsAreIgnored(t *testing.T) {
	c := serve(t, clinic())
	odd := []string{`"subject":{"type":"service","id":"ned","x":1}`, `"action":{"name":"read","x":1}`, chart, `"context":null`}
	c.ask(single, append(odd, `"evaluations":1`, `"options":1`, `"page":1`)...).is(yes)
	c.ask(batch, `"options":{"x":1}`, items(object(append(odd, items("{}", "{}"))...))).is(object(items(yes)))
}
