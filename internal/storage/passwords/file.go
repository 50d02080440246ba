package passwords

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gofrs/flock"

	"github.com/wardpolicy/ward/internal/support/files"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/token"
)

const (
	// header is the first line, with the format's version.
	header       = "ward-passwords 1"
	maxFileBytes = 32 << 20
)

// In returns where a data folder keeps the file.
func In(data string) string { return filepath.Join(data, "passwords") }

// File is the header, then a line for each person: the id, a space and the hash.
type File struct {
	lines   []string
	entries map[string]entry
	// usual is the cost that most hashes have.
	usual cost
}

type entry struct {
	hash
	line int
}

// Read takes a missing file for an empty one.
func Read(path string) (*File, error) {
	content, err := readText(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	f, costs, versioned := &File{entries: map[string]entry{}, usual: defaultCost}, map[cost]int{}, false
	for line := range strings.Lines(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(content)) {
		line = strings.TrimSpace(line)
		f.lines = append(f.lines, line)
		if line == "" || line[0] == '#' {
			continue
		}
		if !versioned {
			if line != header {
				return nil, fmt.Errorf("%s:%d: the file must start with %q; this one is of another kind, or from a newer Ward", path, len(f.lines), header)
			}
			versioned = true
			continue
		}
		split := strings.LastIndexAny(line, " \t") + 1
		id := text.NFC(strings.TrimSpace(line[:split]))
		h, err := parseHash(line[split:])
		switch earlier, repeated := f.entries[id]; {
		case repeated:
			err = fmt.Errorf("this id is on line %d too", earlier.line+1)
		case !utf8.ValidString(line):
			err = errors.New("the line is not UTF-8; save the file as UTF-8")
		case checkID(id) != nil:
			err = errors.New("a line is NAME@SITE, a space and a hash")
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, len(f.lines), err)
		}
		f.entries[id] = entry{h, len(f.lines) - 1}
		costs[h.cost]++
		if costs[h.cost] > costs[f.usual] {
			f.usual = h.cost
		}
	}
	if !versioned {
		f.lines = append(f.lines, header)
	}
	return f, nil
}

// Matches reports whether the password is the person's. It takes as long for a name that
// has no password as for most that have one.
func (f *File) Matches(id, password string) bool {
	stored, known := f.entries[id]
	if !known {
		stored.hash = decoy(f.usual)
	}
	return stored.matches(password) && known
}

// Stamp returns a word that changes with the person's password, if they have one.
func (f *File) Stamp(id string) (stamp string, ok bool) {
	stored, ok := f.entries[id]
	return stored.stamp(), ok
}

// ChangesSince returns "added", "changed" or "removed" for each id whose password differs.
func (f *File) ChangesSince(before *File) map[string]string {
	changes := map[string]string{}
	for id := range before.entries {
		changes[id] = "removed"
	}
	for id, stored := range f.entries {
		switch old, known := before.entries[id]; {
		case !known:
			changes[id] = "added"
		case old.String() == stored.String():
			delete(changes, id)
		default:
			changes[id] = "changed"
		}
	}
	return changes
}

func readText(path string) (string, error) {
	opened, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer opened.Close()
	decoded, _, err := text.NewReader(opened)
	if err != nil {
		return "", err
	}
	content, err := io.ReadAll(io.LimitReader(decoded, maxFileBytes+1))
	if len(content) > maxFileBytes {
		err = fmt.Errorf("the file is over the limit of %d MiB", maxFileBytes>>20)
	}
	return string(content), err
}

func checkID(id string) error {
	if _, ok := token.HomeOf(id); !ok || id != strings.TrimSpace(id) || id[0] == '#' {
		return fmt.Errorf("%s is not a person's id: one is NAME@SITE, as in the site's directory, of at most %d bytes", text.Quote(id), token.MaxIDBytes)
	}
	return nil
}

// CheckID reports whether a person with this id can have a password.
func CheckID(id string) error { return checkID(text.NFC(id)) }

// Set gives a person a password, and makes the file if there is none.
func Set(ctx context.Context, path, id, password string) error {
	id = text.NFC(id)
	h, err := newHash(password)
	if err = cmp.Or(checkID(id), err); err != nil {
		return err
	}
	if err := files.MakeFolder(filepath.Dir(path)); err != nil {
		return err
	}
	return edit(ctx, path, func(f *File) error {
		if old, ok := f.entries[id]; ok {
			f.lines[old.line] = id + " " + h.String()
		} else {
			f.lines = append(f.lines, id+" "+h.String())
		}
		return nil
	})
}

// Remove takes a person's password away.
func Remove(ctx context.Context, path, id string) error {
	if _, err := os.Stat(path); err != nil {
		return err
	}
	return edit(ctx, path, func(f *File) error {
		old, ok := f.entries[text.NFC(id)]
		if !ok {
			return fmt.Errorf("%s has no password in %s", text.Quote(id), path)
		}
		f.lines = slices.Delete(f.lines, old.line, old.line+1)
		return nil
	})
}

// edit keeps comments, and loses no change that is made at the same time.
func edit(ctx context.Context, path string, change func(*File) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); err != nil {
		return fmt.Errorf("cannot lock %s: %w", path, err)
	}
	defer lock.Close()
	f, err := Read(path)
	if err != nil {
		return err
	}
	if err := change(f); err != nil {
		return err
	}
	if err := files.Write(path, []byte(strings.Join(f.lines, "\n")+"\n"), 0o600); err != nil {
		return err
	}
	return files.HandOver(lock.Path(), path)
}
