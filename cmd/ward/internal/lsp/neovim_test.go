package lsp

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/wardtest"
)

// TestNeovimWithTheManualsLines edits a policy in the real editor, and then has the real command test what it saved.
func TestNeovimWithTheManualsLines(t *testing.T) {
	testkit.SkipUnderRace(t)
	if _, err := exec.LookPath("nvim"); err != nil {
		t.Skip("Neovim is not installed")
	}
	ward, home := wardtest.Build(t), t.TempDir()
	manual := testkit.Must(os.ReadFile("../../../../docs/editors.md"))
	save(t, filepath.Join(home, "init.lua"), string(regexp.MustCompile("(?s)```lua\n(.*?)```").FindSubmatch(manual)[1]))
	content := files{}
	for path, text := range network {
		content["policy/"+path] = text
	}
	content["policy/"+rules] = "\uFEFF" + strings.ReplaceAll(network[rules], "\n", "\r\n")

	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	nvim := exec.CommandContext(ctx, "nvim", "--headless", "-n", "-i", "NONE", "-u", filepath.Join(home, "init.lua"), "-c", "lua dofile(vim.env.SESSION)")
	nvim.Dir = writeFolder(t, content)
	nvim.Env = []string{
		"HOME=" + home, "LANG=C.UTF-8", "SESSION=" + testkit.Must(filepath.Abs("testdata/session.lua")),
		"PATH=" + filepath.Dir(string(ward)) + string(filepath.ListSeparator) + os.Getenv("PATH"),
	}
	if out, err := nvim.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	dir := filepath.Join(nvim.Dir, "policy")
	saved := readFolder(os.DirFS(dir))
	if !strings.Contains(saved[tests], "audience") || !strings.HasPrefix(saved[rules], "\uFEFFpolicy_set \"cases\" {\r\n") {
		t.Errorf("Neovim saved %q", saved)
	}
	if out, _ := ward.Run(t, 0, "test", "--pedantic", dir); !strings.Contains(out, "2 passed") {
		t.Error(out)
	}
}
