// Ward checks, tries and serves access policies. Run "ward help" for its commands.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
)

// The exit statuses beside 0.
const (
	exitFailed    = 1 // what was checked fails
	exitCannotRun = 2
)

// failed is the error of a command that ran, and found that what it checks fails.
// Any other error means that the command could not run.
type failed struct{ message string }

func (f failed) Error() string { return f.message }

func failedf(format string, args ...any) error { return failed{fmt.Sprintf(format, args...)} }

func main() {
	root := newRootCommand()
	err := root.Execute()
	status := reportExit(root.ErrOrStderr(), err)
	flushLog(root)
	os.Exit(status)
}

// reportExit prints a command's error, if any, and returns its exit status.
func reportExit(stderr io.Writer, err error) int {
	if err == nil {
		return 0
	}
	prefix := "ward: "
	for line := range strings.Lines(err.Error()) {
		line = config.HideAddresses(strings.TrimSuffix(line, "\n"))
		fmt.Fprintln(stderr, prefix+text.Safe(strings.ReplaceAll(line, "\t", "  ")))
		prefix = "  "
	}
	if _, ok := errors.AsType[failed](err); ok || errors.Is(err, audit.ErrNotWhole) {
		return exitFailed
	}
	return exitCannotRun
}
