package text

import (
	"strings"
	"testing"
)

func TestIsASCIISeesEveryByte(t *testing.T) {
	for length := range 70 {
		plain := strings.Repeat("\x7f", length)
		if !IsASCII(plain) {
			t.Errorf("%d plain bytes are not ASCII", length)
		}
		for i := range length {
			if IsASCII(plain[:i] + "\x80" + plain[i+1:]) {
				t.Errorf("byte %d of %d is missed", i, length)
			}
		}
	}
}
