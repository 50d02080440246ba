//go:build unix

package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

var (
	fenced   = regexp.MustCompile("(?ms)^```(\\w+)\n(.*?)^```$")
	fileName = regexp.MustCompile(`\A# (\S+\.hcl)\n`)
	excerpt  = regexp.MustCompile(`(?s)\A# from (\S+\.hcl)\n(.+)`)
)

// TestTheManual follows each page in an empty folder beside the examples. A console
// block is run. An hcl block that starts with a file's name is saved there, one that
// starts with "# from FILE" must be in that file, and any other must compile as a whole policy.
func TestTheManual(t *testing.T) {
	pages, _ := readProject(t)
	// The examples' commands join ward, which TestMain has put first on the PATH.
	for _, example := range []string{"examples/sites", "examples/guarded"} {
		wardtest.Compile(t, example, filepath.SplitList(os.Getenv("PATH"))[0])
	}
	for path, page := range pages {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			dir, page := t.TempDir(), withFreePorts(t, page)
			if err := os.Symlink(testkit.Must(filepath.Abs("../../examples")), filepath.Join(dir, "examples")); err != nil {
				t.Fatal(err)
			}
			reader := newReader(t, dir)
			var unread []string // folders with a saved file that no command has been given yet
			for _, block := range fenced.FindAllStringSubmatch(page, -1) {
				language, body := block[1], block[2]
				name := fileName.FindStringSubmatch(body)
				switch {
				case language == "console":
					reader.follow(body)
					unread = slices.DeleteFunc(unread, func(folder string) bool { return slices.Contains(strings.Fields(body), folder) })
				case language == "hcl" && excerpt.MatchString(body):
					checkExcerpt(t, excerpt.FindStringSubmatch(body))
				case language == "hcl" && name != nil:
					saveBlock(t, filepath.Join(dir, name[1]), body)
					if folder, _, inFolder := strings.Cut(name[1], "/"); inFolder {
						unread = append(unread, folder)
					}
				case language == "hcl":
					policy := t.TempDir()
					saveBlock(t, filepath.Join(policy, "policy.hcl"), body)
					newReader(t, policy).follow("$ ward check --pedantic .\nok: …")
				}
			}
			if len(unread) > 0 {
				t.Errorf("no command compiles the files that the page saves in %q", unread)
			}
		})
	}
}

var indentation = regexp.MustCompile(`(?m)^ +`)

// checkExcerpt wants whole lines of the file, which may differ only in their indentation.
func checkExcerpt(t *testing.T, match []string) {
	path, lines := match[1], match[2]
	file, err := os.ReadFile(filepath.Join("../..", path))
	if err != nil || !strings.Contains("\n"+indentation.ReplaceAllString(string(file), ""), "\n"+indentation.ReplaceAllString(lines, "")) {
		t.Errorf("this is not in %s (%v):\n%s", path, err, lines)
	}
}

func saveBlock(t *testing.T, file, body string) {
	if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.WriteFile(file, []byte(body), 0o644)); err != nil {
		t.Fatal(err)
	}
}

var fixedAddress = regexp.MustCompile(`127\.0\.0\.1:94\d\d\b`)

// withFreePorts moves the addresses from port 9400 to 9499, at which a page's servers
// find one another.
func withFreePorts(t *testing.T, page string) string {
	free := map[string]string{}
	for _, address := range fixedAddress.FindAllString(page, -1) {
		if free[address] == "" {
			free[address] = wardtest.FreeAddress(t)
		}
	}
	return fixedAddress.ReplaceAllStringFunc(page, func(address string) string { return free[address] })
}

func readProject(t *testing.T) (pages map[string]string, code string) {
	pages, project := map[string]string{}, os.DirFS("../..")
	var all strings.Builder
	err := fs.WalkDir(project, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "node_modules") {
			return fs.SkipDir
		}
		switch filepath.Ext(path) {
		case ".md":
			pages[path] = string(testkit.Must(fs.ReadFile(project, path)))
		case ".go", ".hcl":
			all.WriteString(withoutLayout(string(testkit.Must(fs.ReadFile(project, path)))) + " ")
		}
		return nil
	})
	if err != nil || pages["README.md"] == "" {
		t.Fatal("cannot read the project:", err)
	}
	return pages, all.String()
}

var comment = regexp.MustCompile(`(?m)(^|\s)(#|//) .*$`)

func withoutLayout(code string) string {
	return strings.Join(strings.Fields(comment.ReplaceAllString(code, "")), " ")
}
