package text

import (
	"strings"
	"testing"
	"time"
)

func TestSafeEscapesWhatATerminalWouldActOn(t *testing.T) {
	if got, want := Safe("é \"a\"\x1b[2J\n\u009b\u202e\xff\uFFFD"), `é "a"\x1b[2J\n\u009b\u202e\xff`+"\uFFFD"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestJSONLinesEscapeItToo(t *testing.T) {
	var out strings.Builder
	const want = `"<é>\u001b\u007f\u009b\u202e\udb40\udc01"` + "\n"
	if err := WriteJSONLine(&out, "<é>\x1b\x7f\u009b\u202e\U000E0001"); err != nil || out.String() != want {
		t.Errorf("got %s, %v; want %s", out.String(), err, want)
	}
}

func TestParseTimeFollowsRFC3339(t *testing.T) {
	for _, s := range []string{"2026-01-01T00:00:00Z", "2026-01-01t00:00:00z", "2026-01-01 00:00:00Z", "2026-01-01T01:30:00.000+01:30"} {
		if got, err := ParseTime(s); err != nil || got != time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC) {
			t.Errorf("%s: %v, %v", s, got, err)
		}
	}
	for _, s := range []string{
		"", "2026-01-01", "2026-01-01T00:00:00", "2026-02-30T00:00:00Z", "2026-01-01T1:00:00Z", "2026-01-01T00:00:00,5Z",
		"2026-01-01T00:00:00+24:00", "2026-01-01T00:00:00+00:60", "0000-01-01T00:00:00Z",
	} {
		if got, err := ParseTime(s); err == nil {
			t.Errorf("%q is read as %v", s, got)
		}
	}
}

func TestSuggest(t *testing.T) {
	for name, want := range map[string]string{
		"raed": `did you mean "read"?`, "READ": `did you mean "read"?`, "updat": `did you mean "update"?`, "erase": `the choices are "read", "update"`,
	} {
		if got := Suggest(name, []string{"update", "read"}); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}
