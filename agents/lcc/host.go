package lcc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"connectrpc.com/connect"

	"github.com/wardpolicy/ward/spec/proto/lcc/v1/lccv1connect"
)

// Host is an agent that plays roles for its callers.
type Host struct {
	Protocol *Protocol
	// ID is the agent's own id in its roles.
	ID string
	// Roles are those that a caller may start. They have no parameters. Any other can be
	// addressed only while it waits, after a role change in the same conversation.
	Roles []string
	// Ways are what grantPermission calls, by operation.
	Ways map[string]Way
	// Constraints are the others that the roles use. Nothing guards them, so they must
	// reach no resource. Conversations call them at the same time.
	Constraints map[string]Constraint
	// Results gives getOperationResult other names. With {"getCaseRecordByID": "read"},
	// getCaseRecordByID(I, R) means getOperationResult(I, read, R).
	Results map[string]string
}

// Handler returns the host's Connect handler and the path to mount it on. Serve it under
// pep.Client.Secure, which says who is calling. If [Procedure] is mapped to pep.InHandler,
// the first message of each conversation must be permitted, or the caller is refused.
//
// It is an error if [Protocol.Check] finds a problem, or if the roles, or those that they
// change to, use a constraint or an operation that the host lacks.
func (h Host) Handler(options ...connect.HandlerOption) (path string, handler http.Handler, err error) {
	h.Roles, h.Ways, h.Constraints, h.Results = slices.Clone(h.Roles), maps.Clone(h.Ways), maps.Clone(h.Constraints), maps.Clone(h.Results)
	if err := errors.Join(h.checkNames(), h.checkRoles()); err != nil {
		return "", nil, err
	}
	path, handler = lccv1connect.NewConversationServiceHandler(service{h}, boundedMessages, connect.WithHandlerOptions(options...))
	return path, bounded(handler), nil
}

// bounded ends a conversation on time, even while it waits to read or to write.
func bounded(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), maxDuration)
		defer cancel()
		defer context.AfterFunc(ctx, func() { r.Body.Close() })()
		deadline, _ := ctx.Deadline()
		_ = http.NewResponseController(w).SetWriteDeadline(deadline) // A wrapped writer may have none.
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

func (h Host) checkNames() (err error) {
	for name := range builtIn {
		if _, renamed := h.Results[name]; renamed || h.Constraints[name] != nil {
			err = errors.Join(err, fmt.Errorf("%s is built in, and cannot be replaced", name))
		}
	}
	for name := range h.Results {
		if h.Constraints[name] != nil {
			err = errors.Join(err, fmt.Errorf("%s is in both Constraints and Results", name))
		}
	}
	return err
}

func (h Host) checkRoles() error {
	if h.Protocol == nil || len(h.Roles) == 0 {
		return errors.New("a host needs a Protocol and Roles")
	}
	problems := h.Protocol.Check()
	s := h.Protocol.search(&h)
	for _, role := range h.Roles {
		c := h.Protocol.roles[role]
		if c == nil {
			return fmt.Errorf("the protocol has no role %s", spell(role))
		}
		if len(c.head.role.args) > 0 {
			problems = append(problems, c.problem("a caller cannot start a role that has parameters"))
		}
		s.start(c)
	}
	for c := range s.reached {
		if !(bindings{}).match(c.head.id, Atom(h.ID)) {
			problems = append(problems, c.problem("this role is for %s, not %s", c.head.id, Atom(h.ID)))
		}
		for step := range c.body.all() {
			for _, call := range step.constraints {
				if lacking := h.lacks(call.Term); lacking != "" {
					problems = append(problems, call.problem("%s", lacking))
				}
			}
		}
	}
	return joined(slices.AppendSeq(problems, maps.Keys(s.problems)))
}

// lacks says why the host cannot solve a constraint, if it cannot.
func (h Host) lacks(call Term) string {
	_, isBuiltIn := builtIn[call.name]
	switch _, isResult := h.Results[call.name]; {
	case isResult && len(call.args) != 2:
		return fmt.Sprintf("%s takes 2 arguments: a resource and its result", spell(call.name))
	case !isResult && !isBuiltIn && h.Constraints[call.name] == nil:
		return fmt.Sprintf("the constraint %s has no function", spell(call.name))
	case call.name == grantPermission && len(call.args) > 2 && call.args[2].kind != variableTerm && h.Ways[call.args[2].name] == nil:
		return fmt.Sprintf("the operation %s has no Way", call.args[2])
	}
	return ""
}

// spellOut writes one of the Results as getOperationResult, and leaves other constraints be.
func (h Host) spellOut(call Term) Term {
	if operation, ok := h.Results[call.name]; ok && len(call.args) == 2 {
		return Compound(getOperationResult, call.args[0], Atom(operation), call.args[1])
	}
	return call
}
