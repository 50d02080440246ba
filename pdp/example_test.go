package pdp_test

import (
	"fmt"
	"log"

	"github.com/wardpolicy/ward/pdp"
	"github.com/wardpolicy/ward/spec/access"
)

func Example() {
	const dir = "../examples/quickstart/policy"
	policy, err := pdp.Load(dir, "general")
	if err != nil {
		log.Fatal(err)
	}
	decision := policy.Decide(access.Request{
		Subject:   access.Subject{ID: "ada@general"},
		Resource:  access.Resource{Type: "record", ID: "r1", Attributes: access.Attributes{"physician": "ada@general", "withdrawn": false}},
		Context:   access.Attributes{"purpose": "treatment"},
		Operation: "read",
	})
	fmt.Println(decision.Allowed, decision.Rule)
	// Output: true global/records/own_patients
}
