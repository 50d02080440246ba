package lcc

import (
	"context"
	"fmt"
	"maps"
	"slices"
)

// Constraint is the Go function behind a constraint's name. An argument that has an
// unbound variable arrives as the zero Term. The result, unless it is the zero Term, is
// unified with the last argument.
//
// If ok is false the step fails, so that an "or" tries its other side. An error ends
// the conversation with that error.
type Constraint func(ctx context.Context, args []Term) (result Term, ok bool, err error)

// message is one that is sent or received. Peer is the agent at the other end.
type message struct {
	from, to      string
	peer, content Term
}

// machine runs one agent's roles in one conversation, a step at a time.
type machine struct {
	protocol    *Protocol
	self        Term
	constraints map[string]Constraint
	enter       func(ctx context.Context, role Term) error
	send        func(ctx context.Context, at place, m message) error
	permits     *permits // Only on a host.

	inbox []message
	// awaited is the last step that had to wait, and unmet the last constraint that was false.
	awaited                      *def
	unmet                        constraint
	steps, roleChanges, messages int
}

// frame is one playing of a role.
type frame struct {
	role   string
	values bindings
}

// thread is a stack of what is still to do.
type thread []task

type task struct {
	*def
	*frame
	// sides are those parts of an "or" or a "par" that have neither ended nor failed.
	sides []*thread
}

type outcome int

const (
	moved   outcome = iota // It took a step.
	waiting                // It needs a message.
	failed                 // It never can.
)

// begin returns the task that plays a role. The role's arguments must all have values.
func (m *machine) begin(ctx context.Context, role Term) (task, error) {
	c := m.protocol.roles[role.name]
	f := &frame{role.name, bindings{}}
	if c == nil || !f.values.match(c.head.role, role) {
		return task{}, fmt.Errorf("the protocol has no role %s", role.signature())
	}
	if !f.values.match(c.head.id, m.self) {
		return task{}, c.problem("this role is for %s, not %s", c.head.id, m.self)
	}
	if m.enter != nil {
		if err := m.enter(ctx, role); err != nil {
			return task{}, err
		}
	}
	return task{def: c.body, frame: f}, nil
}

// run takes a thread as far as it goes. It returns moved if that is the end.
func (m *machine) run(ctx context.Context, t *thread) (outcome, error) {
	for len(*t) > 0 {
		if err := ctx.Err(); err != nil {
			return failed, err
		}
		if result, err := m.advance(ctx, t); result != moved || err != nil {
			return result, err
		}
	}
	return moved, nil
}

// failure says why a thread has failed.
func (m *machine) failure() error {
	return m.unmet.problem("%s does not hold, and there is no other way to go on", m.unmet.signature())
}

// advance takes at most one step.
func (m *machine) advance(ctx context.Context, t *thread) (result outcome, err error) {
	top := (*t)[len(*t)-1]
	m.steps++
	if m.steps > maxSteps {
		return failed, top.problem("the conversation has taken more than %d steps", maxSteps)
	}
	var next thread // It takes the place of top.
	switch top.kind {
	case thenDef:
		*t = (*t)[:len(*t)-1]
		for _, part := range slices.Backward(top.parts) {
			*t = append(*t, task{def: part, frame: top.frame})
		}
		return m.advance(ctx, t)
	case orDef, parDef:
		next, result, err = m.branch(ctx, top)
	default:
		next, result, err = m.step(ctx, top)
		if result == waiting {
			m.awaited, next = top.def, thread{top}
		}
	}
	*t = append((*t)[:len(*t)-1], next...)
	return result, err
}

// branch takes a step on the first side that can move. An "or" then drops its other sides.
func (m *machine) branch(ctx context.Context, t task) (thread, outcome, error) {
	if t.sides == nil {
		for _, part := range t.parts {
			t.sides = append(t.sides, &thread{{def: part, frame: t.frame}})
		}
	}
	var open []*thread
	for i, side := range t.sides {
		switch result, err := m.advance(ctx, side); {
		case err != nil || result == failed && t.kind == parDef:
			return nil, failed, err
		case result == waiting:
			open = append(open, side)
		case result == moved && t.kind == orDef:
			return *side, moved, nil
		case result == moved:
			if len(*side) == 0 {
				t.sides = slices.Delete(t.sides, i, i+1)
			}
			if len(t.sides) == 1 {
				return *t.sides[0], moved, nil
			}
			return thread{t}, moved, nil
		}
	}
	if len(open) == 0 {
		return nil, failed, nil
	}
	t.sides = open
	return thread{t}, waiting, nil
}

func (m *machine) step(ctx context.Context, t task) (thread, outcome, error) {
	if t.kind == receiveStep {
		result, err := m.receive(ctx, t)
		return nil, result, err
	}
	if ok, err := m.satisfy(ctx, t, maps.Clone(t.values)); !ok || err != nil {
		return nil, failed, err
	}
	switch t.kind {
	case sendStep:
		return nil, moved, m.post(ctx, t)
	case roleStep:
		next, err := m.change(ctx, t)
		return thread{next}, moved, err
	}
	return nil, moved, nil
}

func (m *machine) receive(ctx context.Context, t task) (outcome, error) {
	result := waiting
	for i, in := range m.inbox {
		if in.to != t.role || in.from != t.address.role.name {
			continue
		}
		if values := maps.Clone(t.values); values.match(t.message, in.content) && values.match(t.address.id, in.peer) {
			if ok, err := m.satisfy(ctx, t, values); ok || err != nil {
				m.inbox = slices.Delete(m.inbox, i, i+1)
				return moved, err
			}
			result = failed
		}
	}
	return result, nil
}

func (m *machine) post(ctx context.Context, t task) error {
	content, err := t.values.value(t.message)
	if err != nil {
		return t.problem("%s cannot be sent: %v", t.message.signature(), err)
	}
	peer, err := t.values.value(t.address.id)
	if err != nil {
		return t.problem("%s has nobody to go to: %v", t.message.signature(), err)
	}
	if err := m.countMessage(); err != nil {
		return err
	}
	return m.send(ctx, t.place, message{t.role, t.address.role.name, peer, content})
}

func (m *machine) change(ctx context.Context, t task) (task, error) {
	role, err := t.values.value(t.address.role)
	if err != nil {
		return task{}, t.problem("role %s cannot be taken: %v", t.address.role.signature(), err)
	}
	if !t.values.match(t.address.id, m.self) {
		return task{}, t.problem("an agent can change only its own role")
	}
	m.roleChanges++
	if m.roleChanges > maxRoleChanges {
		return task{}, t.problem("the conversation has changed role more than %d times", maxRoleChanges)
	}
	return m.begin(ctx, role)
}

// countMessage counts a message in either direction, and fails once there are too many.
func (m *machine) countMessage() error {
	m.messages++
	if m.messages > maxMessages {
		return fmt.Errorf("the conversation has more than %d messages", maxMessages)
	}
	return nil
}

// satisfy solves a step's constraints. Unless all hold, it keeps no value and no permit.
func (m *machine) satisfy(ctx context.Context, t task, values bindings) (ok bool, err error) {
	if m.permits != nil {
		before := len(m.permits.held)
		defer func() { m.permits.endStep(before, ok) }()
	}
	for _, call := range t.constraints {
		if ok, err := m.solve(ctx, call, values); !ok || err != nil {
			m.unmet = call
			return false, err
		}
	}
	t.values = values
	return true, nil
}

func (m *machine) solve(ctx context.Context, call constraint, values bindings) (bool, error) {
	solve := m.constraints[call.name]
	if solve == nil {
		return false, call.problem("the constraint %s has no function", spell(call.name))
	}
	args := make([]Term, len(call.args))
	for i, arg := range call.args {
		if slices.ContainsFunc(arg.variables(), func(name string) bool { return values[name].IsZero() }) {
			continue
		}
		var err error
		if args[i], err = values.value(arg); err != nil {
			return false, call.problem("%s cannot be solved: %v", call.signature(), err)
		}
	}
	result, ok, err := solve(ctx, args)
	switch mistake, misused := err.(misuse); {
	case misused:
		return false, call.problem("%s %s", spell(call.name), mistake)
	case !ok || err != nil || result.IsZero():
		return ok, err
	case len(args) == 0:
		return false, call.problem("%s gave a result, and has no argument to take it", spell(call.name))
	}
	if err := result.validate(); err != nil {
		return false, call.problem("the result of %s is unfit: %v", call.signature(), err)
	}
	return values.match(call.args[len(args)-1], result), nil
}
