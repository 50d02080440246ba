package config

import (
	"regexp"
	"strings"

	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/storage/store"
)

// secretFlag is the one flag whose value can hold a password.
const secretFlag = "database"

var (
	databaseURL = regexp.MustCompile(`(?i)^\s*postgres(ql)?:/`)
	// secretStart is generous, because it must work on text that does not parse.
	secretStart = regexp.MustCompile(`(?i):/+|pass(word|wd)\w*|\b(pass|pwd|secret)\b|database\w*\s*[=:]`)
	startsItem  = regexp.MustCompile(`^\s*[\w-]+\s+=\s`)
)

// checkNoSecret refuses a database's URL in any setting but its own, since messages repeat
// the values of the others.
func checkNoSecret(flag *pflag.Flag, value string) error {
	if flag.Name == secretFlag {
		return store.CheckURL(value)
	}
	return RefuseDatabaseAddress(value)
}

// HideSecrets cuts a text off where a password could begin.
func HideSecrets(text string) string {
	if found := secretStart.FindStringIndex(text); found != nil {
		return text[:found[1]] + "…"
	}
	return text
}

// withoutSecrets points a file's diagnostics at a copy that has no password in it.
func withoutSecrets(file *diag.File, problems diag.List) diag.List {
	lines := strings.Split(file.Text, "\n")
	shown, starts := make([]string, len(lines)), make([]int, len(lines)+1)
	wrapped := false
	for i, line := range lines {
		// An editor may have wrapped the URL.
		wrapped = wrapped && !startsItem.MatchString(line)
		if wrapped {
			shown[i] = "…"
		} else {
			shown[i] = HideSecrets(line)
			wrapped = shown[i] != line && strings.Count(line, `"`) != 2
		}
		starts[i+1] = starts[i] + len(shown[i]) + 1
	}
	safe := &diag.File{Name: file.Name, Text: strings.Join(shown, "\n")}
	if file.Text == "" {
		return problems
	}
	for n := range problems {
		d := &problems[n]
		i := d.Span.Line() - 1
		before, _ := d.Span.SplitLine()
		start, length := len(before), int(d.Span.End-d.Span.Start)
		if kept := len(strings.TrimSuffix(shown[i], "…")); shown[i] != lines[i] && start+length > kept {
			start, length = min(start, kept), len(shown[i])
		}
		d.Span = safe.Span(starts[i]+start, starts[i]+start+length)
	}
	return problems
}
