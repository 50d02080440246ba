package store

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func TestASourceIsEncodedAsJSONWould(t *testing.T) {
	files := []model.SourceFile{{Path: "a.hcl", Text: "a = \"<é>\"\n"}, {Path: "]}.hcl"}, {Path: "c.hcl", Text: "]}"}}
	for n := range len(files) + 1 {
		source := model.Source{Site: "home", Flat: n == 1, Files: files[:n]}
		if got, want := testkit.Must(encodeSource(source)), testkit.Must(json.Marshal(storedSource{1, source})); !bytes.Equal(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
