// Package pep enforces Ward's decisions in a service.
//
// A [Client] asks the site's PDP. A [Guard] acts on the answer: it lets an
// access go ahead only if the policy allows it and every obligation is met. Use
// the guard in a handler with [Release] or [Guard.Enforce], or in front of a
// whole service with [Guard.Interceptor] or [Guard.Middleware]. For a list, query
// with [Guard.Filter] and hand the rows over with [ReleasePage].
//
// Between agents, [Client.Secure] verifies who calls and for whom, and
// [Client.Agent] calls another agent for the person whom [Client.SignIn] signed in.
//
// Everything fails closed. An error that matches [ErrDenied] means that the
// access must not happen; one that matches [ErrUnavailable] means that no
// decision could be had, and that asking later may help.
package pep
