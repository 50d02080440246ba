package console

import (
	"testing"

	"github.com/wardpolicy/ward/spec/access"
)

func TestAScratchCopyUsesTheStaffFileAndNeverShowsIt(t *testing.T) {
	const rules = "role \"nurse\" {}\nresource \"r\" {\n  operation \"o\" {}\n}\ndirectory \"staff\" { file = \"staff.csv\" }\n"
	dir := t.TempDir()
	write(t, dir, "policy.hcl", rules)
	write(t, dir, "staff.csv", "id,roles,unit\nada,nurse,stroke\n")
	c := serve(t, optionsFor(t, dir, ""))

	// The scratch copy reads a column that the folder's policy does not.
	scratch := object{"new.hcl": "subject { attributes = { unit = string } }\npolicy_set \"s\" {\n  permit \"p\" { when = subject.unit == \"stroke\" }\n}\n"}
	request := access.Request{Subject: access.Subject{ID: "ada"}, Resource: access.Resource{Type: "r", ID: "1"}, Operation: "o"}
	if got := call[answer](c, "decide", object{"request": request, "edits": scratch}).Decision; !got.Allowed {
		t.Errorf("got %v", got)
	}
	c.refuses("file", object{"path": "staff.csv"}, "has no file")
	c.refuses("check", object{"edits": object{"staff.csv": "id\n"}}, "changed where it comes from")
}
