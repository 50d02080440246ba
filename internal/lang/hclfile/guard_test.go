package hclfile

import (
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

func TestOrdinaryTextIsPlain(t *testing.T) {
	rule := "deny \"a\" { # (\n  when = !(a-b == \"\\\"(\" || c[0] >= -1.5) /* [ */\n}\n"
	if !isPlain(strings.Repeat(rule, 500)) {
		t.Error("it would be lexed twice")
	}
}

// FuzzPlain wants no text to be spared the guard that the guard would refuse. It
// repeats a part, since most of the limits are on repetition.
func FuzzPlain(f *testing.F) {
	for _, repeated := range []string{
		"(", "[", "{", "!", "-", "!\n", "a?b:", "a==b?c:", "a?{k=1}:", "a?f(1,2):", "a?b=>", "a<=b?", "[*]", "1", "1.1", "1e+1", "1+", "{~}", "(]",
		`(")"`, `("\")"`, "(#)\n", "(/*)*/", "(/*/)*/", `"${`, `"%{`, "(<<A\n)\nA\n", "(\"\\\n)\"", "/*", `("$")"`,
	} {
		f.Add("a = ", repeated, "\n")
	}
	f.Fuzz(func(t *testing.T, before, repeated, after string) {
		file := &diag.File{}
		if _, problems := Decode(file, []byte(before+strings.Repeat(repeated[:min(len(repeated), 20)], 1100)+after)); len(problems) > 0 || !isPlain(file.Text) {
			return
		}
		if problems := lexAndGuard(file, []byte(file.Text+"\n")); len(problems) > 0 {
			t.Error(problems)
		}
	})
}
