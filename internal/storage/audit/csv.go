package audit

import (
	"encoding/csv"
	"io"
	"regexp"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
)

// CSV writes records for a spreadsheet.
type CSV struct{ out *csv.Writer }

// NewCSV writes a byte-order mark, without which Excel misreads UTF-8, and the header.
func NewCSV(w io.Writer) (*CSV, error) {
	out := csv.NewWriter(w)
	out.UseCRLF = true
	if _, err := io.WriteString(w, "\uFEFF"); err != nil {
		return nil, err
	}
	return &CSV{out}, out.Write([]string{
		"time", "kind", "result", "subject", "organisation", "operation", "resource_type", "resource_id", "level", "reason", "rule", "grant",
		"obligations", "justification", "function_role", "detail", "caller", "revision", "id", "via",
	})
}

// Write adds a row.
func (c *CSV) Write(r *Record) error {
	s := r.summarise()
	row := []string{
		r.Time.Format(time.RFC3339Nano), string(r.Kind), s.result, s.subject, s.organisation, s.operation, s.resource.Type, s.resource.ID,
		s.level, s.reason, s.rule, s.grant, s.obligations, s.justification, r.FunctionRole, s.detail, r.Caller, r.Revision, r.ID, r.Via,
	}
	for i, cell := range row {
		row[i] = formulaStart.ReplaceAllString(text.Safe(cell), "$1'$2")
	}
	return c.out.Write(row)
}

// formulaStart finds where a spreadsheet could see a formula: at a cell's start, and
// after a semicolon, at which many locales split a row.
var formulaStart = regexp.MustCompile(`(^|;)([\s\p{Zs}"]*[=+\-@＝＋－＠])`)

// Flush writes what is buffered.
func (c *CSV) Flush() error {
	c.out.Flush()
	return c.out.Error()
}
