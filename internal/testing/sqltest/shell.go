package sqltest

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pep/sqlfilter"
)

func findShell(t *testing.T) string {
	path, err := exec.LookPath("sqlite3")
	if err != nil && os.Getenv("CI") != "" {
		t.Fatal("sqlite3 is not installed, and in CI it must be")
	}
	if err != nil {
		t.Skip("sqlite3 is not on the PATH")
	}
	return path
}

func (db *Database) admittedByShell(t *testing.T, table string, clauses []sqlfilter.Clause) []map[int]bool {
	t.Helper()
	var script strings.Builder
	for _, clause := range clauses {
		script.WriteString(boundInShell(clause.Args) + selection(table, clause) + ";\n.print end\n")
	}
	var all []map[int]bool
	admitted := map[int]bool{}
	for word := range strings.FieldsSeq(db.runInShell(t, script.String())) {
		if word == "end" {
			all, admitted = append(all, admitted), map[int]bool{}
			continue
		}
		admitted[testkit.Must(strconv.Atoi(word))] = true
	}
	return all
}

func (db *Database) runInShell(t *testing.T, script string) string {
	t.Helper()
	var errors strings.Builder
	cmd := exec.CommandContext(t.Context(), db.shell, "-batch", "-bail", "-init", os.DevNull, db.file)
	cmd.Stdin, cmd.Stderr = strings.NewReader(".parameter init\n"+script), &errors
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("sqlite3: %v: %.3000s", err, &errors)
	}
	return string(out)
}

// boundInShell is the script that binds arguments, bit for bit.
func boundInShell(args []any) string {
	var script strings.Builder
	script.WriteString("DELETE FROM temp.sqlite_parameters;\n")
	for i, arg := range args {
		literal := fmt.Sprintf("CAST(x'%x' AS TEXT)", arg)
		if arg == 0.0 {
			literal = "0.0"
		} else if number, ok := arg.(float64); ok {
			fraction, exponent := math.Frexp(number)
			literal = fmt.Sprintf("ieee754(%d, %d)", int64(fraction*(1<<53)), exponent-53)
		}
		fmt.Fprintf(&script, "INSERT INTO temp.sqlite_parameters VALUES ('?%d', %s);\n", i+1, literal)
	}
	return script.String()
}
