package store

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func appendTo(t *testing.T, path, content string) {
	must(t, os.WriteFile(path, append(testkit.Must(os.ReadFile(path)), content...), 0o600))
}

func TestSegmentsRotateAndAreSealed(t *testing.T) {
	where, want := Location{Data: t.TempDir()}, strings.Split("abcdefghijkl", "")
	for part := range slices.Chunk(want, 3) {
		s := open(t, where)
		s.Log.(*fileLog).segmentBytes = 300
		write(t, s, part...)
		must(t, s.Close())
	}
	segments, _, _ := dataFiles{where.Data}.numbered(segmentSuffix)
	if wantSound(t, where, 12); len(segments) != 6 || verify(t, where).Checkpoints != 6 || !slices.Equal(details(t, where), want) {
		t.Errorf("segments %v, report %+v, records %v", segments, verify(t, where), details(t, where))
	}
	newest := testkit.Must(os.ReadFile(dataFiles{where.Data}.checkpointPath()))
	must(t, os.Rename(strings.TrimSuffix(segments[4], segmentSuffix)+sealSuffix, dataFiles{where.Data}.checkpointPath()))
	if faults := verify(t, where).Faults; len(faults) != 1 || !strings.Contains(faults[0].Problem, "in the place of the newest") {
		t.Errorf("faults = %+v", faults)
	}
	must(t, errors.Join(os.WriteFile(dataFiles{where.Data}.checkpointPath(), newest, 0o600), os.Remove(segments[2])))
	if faults := verify(t, where).Faults; len(faults) != 1 || faults[0].Place != segments[3]+":1" || !strings.Contains(faults[0].Problem, "records 5 to 6 are missing") {
		t.Errorf("faults = %+v", faults)
	}
}

func TestACheckpointOlderThanTheSegmentsIsNoAlarm(t *testing.T) {
	where := Location{Data: t.TempDir()}
	s := open(t, where)
	s.Log.(*fileLog).segmentBytes = 300
	write(t, s, "a")
	old := testkit.Must(os.ReadFile(dataFiles{where.Data}.checkpointPath()))
	write(t, s, "b", "c", "d", "e")
	must(t, errors.Join(s.Close(), os.WriteFile(dataFiles{where.Data}.checkpointPath(), old, 0o600)))
	write(t, open(t, where), "f")
	wantSound(t, where, 6)
}

func TestATornWriteIsMendedAndIsNoAlarm(t *testing.T) {
	for name, torn := range map[string]string{"half a line": `{"v":1,"seq":3,"id":"0`, "one byte": "{", "a hole": "\x00\x00\x00\x00\"}\n"} {
		t.Run(name, func(t *testing.T) {
			where := Location{Data: t.TempDir()}
			s, segment := open(t, where), dataFiles{where.Data}.segmentPath(1)
			write(t, s, "a", "b")
			must(t, s.Close())
			appendTo(t, segment, torn)
			wantSound(t, where, 2)

			s = open(t, where)
			write(t, s, "c")
			kept, _ := filepath.Glob(segment + ".torn-*")
			if wantSound(t, where, 3); !strings.Contains(s.Mended, "after record 2") || len(kept) != 1 || string(testkit.Must(os.ReadFile(kept[0]))) != torn {
				t.Errorf("mended %q, and kept %v", s.Mended, kept)
			}
		})
	}
}

func TestDamageThatNoCrashExplainsStopsTheServerAndIsLeftAsItIs(t *testing.T) {
	for name, damage := range map[string]func(log dataFiles){
		"a signed record is cut in half": func(log dataFiles) { must(t, os.Truncate(log.segmentPath(1), 250)) },
		"a whole line is added":          func(log dataFiles) { appendTo(t, log.segmentPath(1), "{}\n") },
		"the segments are gone":          func(log dataFiles) { must(t, os.Remove(log.segmentPath(1))) },
		"the checkpoint is gone":         func(log dataFiles) { must(t, os.Remove(log.checkpointPath())) },
		"the checkpoint is edited": func(log dataFiles) {
			edited := strings.Replace(string(testkit.Must(os.ReadFile(log.checkpointPath()))), "records 2", "records 1", 1)
			must(t, os.WriteFile(log.checkpointPath(), []byte(edited), 0o600))
		},
		"the keys are gone": func(log dataFiles) { must(t, os.RemoveAll(filepath.Join(log.data, "keys"))) },
	} {
		t.Run(name, func(t *testing.T) {
			where := Location{Data: t.TempDir()}
			s := open(t, where)
			write(t, s, "a", "b")
			must(t, s.Close())
			damage(dataFiles{where.Data})
			_, err := Open(t.Context(), where, "leeds")
			if testkit.WantError(t, err, "from a backup"); len(verify(t, where).Faults) == 0 {
				t.Error("the log verifies")
			}
			// As the error advises.
			must(t, os.Rename(dataFiles{where.Data}.dir(), filepath.Join(where.Data, "evidence")))
			write(t, open(t, where), "new")
			wantSound(t, where, 1)
		})
	}
}

func TestASegmentThatSomethingElseHasLengthenedIsNotCut(t *testing.T) {
	where := Location{Data: t.TempDir()}
	s, segment := open(t, where), dataFiles{where.Data}.segmentPath(1)
	write(t, s, "a")
	appendTo(t, segment, "more")
	_, err := s.Log.Append(t.Context(), []audit.Body{audit.Body(`{"id":"b"}`)})
	if testkit.WantError(t, err, "changed by something else"); !strings.HasSuffix(string(testkit.Must(os.ReadFile(segment))), "more") {
		t.Error("the segment was cut")
	}
}

func TestNothingIsWrittenToASegmentThatWasTakenAway(t *testing.T) {
	where := Location{Data: t.TempDir()}
	s, segment := open(t, where), dataFiles{where.Data}.segmentPath(1)
	write(t, s, "a")
	must(t, os.Rename(segment, segment+".away"))
	if _, err := s.Log.Append(t.Context(), []audit.Body{audit.Body(`{"id":"b"}`)}); err == nil {
		t.Error("the write succeeded")
	}
	must(t, os.Rename(segment+".away", segment))
	write(t, s, "b")
	wantSound(t, where, 2)
}
