package demo

import (
	"fmt"
	"io"
	"strings"

	"github.com/wardpolicy/ward/internal/support/text"
)

// narrator prints the story. After the first failure, its own or a step's, it does nothing.
type narrator struct {
	out io.Writer
	err error
}

func (n *narrator) do(step func() error) {
	if n.err == nil {
		if err := step(); n.err == nil {
			n.err = err
		}
	}
}

func (n *narrator) say(format string, args ...any) {
	n.do(func() error { _, err := fmt.Fprintf(n.out, format, args...); return err })
}

func (n *narrator) paragraph(text string) {
	for line := range strings.SplitSeq(text, "\n") {
		n.say("   %s\n", line)
	}
}

func (n *narrator) fact(label, format string, args ...any) {
	n.say("     %-9s %s\n", label, text.Safe(fmt.Sprintf(format, args...)))
}

func (n *narrator) expect(holds bool, format string, args ...any) {
	if !holds && n.err == nil {
		n.err = fmt.Errorf(format, args...)
	}
}
