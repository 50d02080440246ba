package token

import (
	"os"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// The fixture's site is long gone, so its secret opens nothing.
func fixture() string {
	return strings.TrimSpace(string(testkit.Must(os.ReadFile("testdata/invitation1.txt"))))
}

func TestATokenOfFormatOneIsReadAsItIsPasted(t *testing.T) {
	word := fixture()
	for _, text := range []string{word, "\uFEFF" + word + "\r\n", "  " + word[:70] + "\r\n\u00a0" + word[70:]} {
		token, err := ParseInvitation(text)
		if err != nil || token.Encode() != word || token.Bundle.TrustDomain().Name() != "birmingham" {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestEveryCutIsRefusedWithoutBeingQuoted(t *testing.T) {
	word := fixture()
	for length := range len(word) {
		if _, err := ParseInvitation(word[:length]); err == nil || strings.Contains(err.Error(), word[:12]) {
			t.Fatalf("at %d: got %v", length, err)
		}
	}
}
