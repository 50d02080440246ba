package wire

import (
	"testing"

	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func TestAValueOfTheWrongTypeIsNamed(t *testing.T) {
	for text, want := range map[string]string{
		`{"requests": [{}, {"subject": {"id": "é", "roles": "a"}}]}`:                 "requests[1].subject.roles has the wrong type",
		"{\"requests\": [{\"context\": {\"a\": [{}]},\n \"resource\": [\"case\"]}]}": "requests[0].resource has the wrong type",
		`{"requests": [1]}`: "requests[0] has the wrong type",
	} {
		if err := (JSONCodec{}).Unmarshal([]byte(text), new(wardv1.BatchCheckRequest)); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
