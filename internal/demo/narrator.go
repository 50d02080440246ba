package demo

import (
	"fmt"
	"io"
	"strings"

	"github.com/wardpolicy/ward/spec/access"
)

// narrator prints the story, and remembers the first failure to.
type narrator struct {
	out io.Writer
	err error
}

func (n *narrator) say(format string, args ...any) {
	if n.err == nil {
		_, n.err = fmt.Fprintf(n.out, format, args...)
	}
}

func (n *narrator) paragraph(text string) {
	for line := range strings.SplitSeq(text, "\n") {
		n.say("   %s\n", line)
	}
}

func (n *narrator) fact(label, format string, args ...any) {
	n.say("     %-11s %s\n", label, fmt.Sprintf(format, args...))
}

func (n *narrator) decision(decision access.Decision) {
	verdict := "DENIED"
	if decision.Allowed {
		verdict = "ALLOWED"
	}
	if decision.Rule == "" {
		n.fact(verdict, "%s", decision.Reason)
	} else {
		n.fact(verdict, "%s, by rule %s", decision.Reason, decision.Rule)
	}
	if decision.Grant != "" {
		n.fact("grant", "%s", decision.Grant)
	}
	for _, obligation := range decision.Obligations {
		n.fact("obligation", "%s, by rule %s", obligation.Action, obligation.Rule)
	}
}
