package lcc

// The built-in constraints.
const (
	grantPermission    = "grantPermission"
	getOperationResult = "getOperationResult"
)

var builtIn = map[string]int{grantPermission: 5, getOperationResult: 3} // Their arities.

// route is what a send and its receive must agree on.
type route struct {
	from, to, name string
	arity          int
}

func (c *clause) route(step *def) route {
	from, to := c.head.role.name, step.address.role.name
	if step.kind == receiveStep {
		from, to = to, from
	}
	return route{from, to, step.message.name, len(step.message.args)}
}

// Check reports, in the order of the files, each undefined role, message that no role
// receives, receive that no role sends, and reply that can serve a resource without
// passing grantPermission.
func (p *Protocol) Check() []Problem {
	routes := map[defKind]map[route]bool{sendStep: {}, receiveStep: {}}
	for _, c := range p.clauses {
		for step := range c.body.all() {
			if known, ok := routes[step.kind]; ok {
				known[c.route(step)] = true
			}
		}
	}
	problems := p.unguardedReplies()
	for _, c := range p.clauses {
		for step := range c.body.all() {
			for _, call := range step.constraints {
				if arity, ok := builtIn[call.name]; ok && arity != len(call.args) {
					problems = append(problems, call.problem("%s takes %d arguments, not %d", call.name, arity, len(call.args)))
				}
			}
			role, r := step.address.role, c.route(step)
			switch other := p.roles[role.name]; {
			case role.IsZero():
			case other == nil:
				problems = append(problems, step.problem("role %s is not defined", spell(role.name)))
			case step.kind == roleStep && len(role.args) != len(other.head.role.args):
				problems = append(problems, step.problem("the role is defined as %s, not %s", other.head.role.signature(), role.signature()))
			case step.kind == sendStep && !routes[receiveStep][r]:
				problems = append(problems, step.problem("no role receives this message: %s does not take %s from %s", spell(r.to), step.message.signature(), spell(r.from)))
			case step.kind == receiveStep && !routes[sendStep][r]:
				problems = append(problems, step.problem("no role sends this message: %s does not send %s to %s", spell(r.from), step.message.signature(), spell(r.to)))
			}
		}
	}
	return sorted(problems)
}
