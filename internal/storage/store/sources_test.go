package store

import (
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

func staffedSource(staff string) model.Source {
	return model.Source{Site: "general", Files: []model.SourceFile{
		{Path: "global/a.hcl", Text: "# unchanged <é>\n"}, {Path: "global/b.hcl"}, {Path: "global/c.hcl"},
		{Path: "sites/general/staff.csv", Text: "\uFEFFid\n" + staff + "\n"},
	}}
}

// storedSources returns all that a store holds of its revisions.
func storedSources(t *testing.T, where Location) (all string) {
	if where.Database == "" {
		for _, path := range testkit.Must(filepath.Glob(filepath.Join(where.Data, revisionsFolder, "*"))) {
			all += string(testkit.Must(os.ReadFile(path)))
		}
		return all
	}
	db := testkit.Must(sql.Open("pgx", where.Database))
	defer db.Close()
	must(t, db.QueryRowContext(t.Context(), `SELECT string_agg(convert_from(source, 'UTF8'), '') FROM ward_revisions`).Scan(&all))
	return all
}

func TestARevisionDoesNotRepeatUnchangedFiles(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		sources := []model.Source{staffedSource("ada"), staffedSource("kim"), staffedSource("ada")}
		for _, source := range sources {
			s := testkit.Must(Open(t.Context(), where, "general"))
			must(t, s.Log.SaveSource(t.Context(), source))
			must(t, s.Close())
		}
		for _, want := range sources {
			if got, err := reader(t, where).Source(t.Context(), want.Revision()); err != nil || !cmp.Equal(want, got) {
				t.Errorf("got %+v, %v", got, err)
			}
		}
		if all := storedSources(t, where); strings.Count(all, "unchanged") != 1 || strings.Count(all, `\nada`) != 1 {
			t.Errorf("a file is not stored just once: %s", all)
		}
	})
}

// The fixture is never regenerated. Its entries are the same bytes in both stores.
func TestASourceOfFormatTwoOpensWhole(t *testing.T) {
	forBothStores(t, func(t *testing.T, where Location) {
		must(t, testkit.Must(Open(t.Context(), where, "general")).Close())
		for _, path := range testkit.Must(filepath.Glob("testdata/v2/revisions/*.json")) {
			name, content := filepath.Base(path), testkit.Must(os.ReadFile(path))
			if where.Database == "" {
				must(t, os.WriteFile(filepath.Join(where.Data, revisionsFolder, name), content, 0o600))
			} else {
				pgtest.Exec(t, where.Database, fmt.Sprintf(`INSERT INTO ward_revisions VALUES ('%s', '\x%x')`, strings.TrimSuffix(name, ".json"), content))
			}
		}
		want := staffedSource("ada")
		if got, err := reader(t, where).Source(t.Context(), want.Revision()); err != nil || !cmp.Equal(want, got) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestASourceThatIsNotAsItWasStored(t *testing.T) {
	source := staffedSource("ada")
	list, texts, err := encodeSource(source)
	must(t, err)
	for words, spoil := range map[string]func(entry string) string{
		"was edited":                 func(entry string) string { return strings.Replace(entry, "ada", "eve", 1) },
		"damaged":                    func(entry string) string { return strings.TrimSuffix(entry, `\n"}`) },
		audit.ErrNewerFormat.Error(): func(entry string) string { return strings.Replace(entry, `"version":2`, `"version":3`, 1) },
		"is missing":                 func(entry string) string { return strings.Repeat(entry, strings.Count(entry, `"site"`)) },
	} {
		_, err := readSource(source.Revision(), func(name string) ([]byte, error) {
			entry := list
			if name != source.Revision() {
				entry = testkit.Must(encodeText(texts[name]))
			}
			return append([]byte(nil), spoil(string(entry))...), nil
		})
		testkit.WantError(t, err, words)
	}
}
