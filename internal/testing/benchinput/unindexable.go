package benchinput

import "github.com/wardpolicy/ward/spec/access"

// NewUnindexable has the hospital of [NewTangled], and local rules that no index can help. They
// have no selectors, and each compares one of a request's numbers with a sum of its own over two others.
func NewUnindexable(localRules int, seed uint64) *Workload {
	d := newTangled(localRules, seed, (*tangled).drawSumRule)
	d.Workload.request = func() access.Request {
		r := d.anyRequest(d.subject(nil))
		r.Resource.Attributes["age"] = float64(d.IntN(90))
		if len(d.aims) > 0 && d.chance(0.5) {
			d.aims[d.IntN(len(d.aims))](&r)
		}
		return r
	}
	return d.Workload
}

func (d *tangled) drawSumRule(n int) {
	sum := Weighted{"resource.sensitivity", "resource.age", 1 + d.among(1), 1 + d.among(1)}
	r := Rule{
		Name: ruleName(n), Step: access.ReasonLocalPermit, Type: "record",
		When: rare(test(sum, Equal, Attribute("resource.number"))),
	}
	if n%7 == 6 {
		r.Step = access.ReasonLocalDeny
	}
	d.Local = append(d.Local, r)
	d.aims = append(d.aims, func(r *access.Request) {
		record := r.Resource.Attributes
		record["number"] = record["sensitivity"].(float64)*float64(sum.FirstWeight) + record["age"].(float64)*float64(sum.SecondWeight)
	})
}
