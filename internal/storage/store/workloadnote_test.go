package store

import "testing"

func TestAWorkloadNoteOfFormatOneIsRead(t *testing.T) {
	if got, err := ReadWorkloadNote("testdata/v1"); err != nil || *got != (WorkloadNote{1, "general", "example.org", "unix:///run/spire/agent.sock"}) {
		t.Errorf("got %+v, %v", got, err)
	}
}
