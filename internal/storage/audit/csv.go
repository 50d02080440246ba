package audit

import (
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/wardpolicy/ward/internal/support/text"
)

// Sheet writes rows of any text for a spreadsheet, which takes none of it for a formula.
type Sheet struct{ out *csv.Writer }

// NewSheet writes a byte-order mark, without which Excel misreads UTF-8, and the header.
func NewSheet(w io.Writer, header []string) (*Sheet, error) {
	sheet := &Sheet{csv.NewWriter(w)}
	sheet.out.UseCRLF = true
	if _, err := io.WriteString(w, "\uFEFF"); err != nil {
		return nil, err
	}
	return sheet, sheet.WriteRow(header)
}

// WriteRow adds a row.
func (s *Sheet) WriteRow(cells []string) error {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = formulaStart.ReplaceAllString(text.Safe(cell), "$1'$2")
	}
	return s.out.Write(row)
}

// formulaStart finds where a spreadsheet could see a formula: at a cell's start, and
// after a semicolon, at which many locales split a row.
var formulaStart = regexp.MustCompile(`(^|;)([\s\p{Zs}"]*[=+\-@＝＋－＠])`)

// Flush writes what is buffered.
func (s *Sheet) Flush() error {
	s.out.Flush()
	return s.out.Error()
}

// CSV writes records for a spreadsheet.
type CSV struct {
	*Sheet
	extra []string
}

// namedColumns are the extra columns that are not an attribute's path.
var namedColumns = map[string]func(*Record) any{
	"roles":     func(r *Record) any { return r.roles() },
	"purpose":   func(r *Record) any { return r.Attribute("context.purpose") },
	"about":     func(r *Record) any { return r.About },
	"emergency": func(r *Record) any { return r.IsEmergency() },
}

// CheckColumns refuses a name that [NewCSV] has no extra column for.
func CheckColumns(names []string) error {
	for _, name := range names {
		if namedColumns[name] == nil && !IsAttributePath(name) {
			return fmt.Errorf("%s is not roles, purpose, about, emergency, resource.NAME, subject.NAME or context.NAME", text.Quote(name))
		}
	}
	return nil
}

// NewCSV writes the header. The extra columns follow those that are always there.
func NewCSV(w io.Writer, extra ...string) (*CSV, error) {
	sheet, err := NewSheet(w, append([]string{
		"time", "kind", "result", "subject", "organisation", "operation", "resource_type", "resource_id", "level", "reason", "rule", "grant",
		"obligations", "justification", "function_role", "detail", "caller", "revision", "id", "via",
	}, extra...))
	return &CSV{sheet, extra}, err
}

// Write adds a row.
func (c *CSV) Write(r *Record) error {
	s := r.summarise()
	row := []string{
		r.Time.Format(time.RFC3339Nano), string(r.Kind), s.result, s.subject, s.organisation, s.operation, s.resource.Type, s.resource.ID,
		s.level, s.reason, s.rule, s.grant, s.obligations, s.justification, r.FunctionRole, s.detail, r.Caller, r.Revision, r.ID, r.Via,
	}
	for _, name := range c.extra {
		if value := namedColumns[name]; value != nil {
			row = append(row, cellOf(value(r)))
		} else {
			row = append(row, cellOf(r.Attribute(name)))
		}
	}
	return c.WriteRow(row)
}

// cellOf writes text as it is, a list with commas, and any other value as JSON.
func cellOf(value any) string {
	switch value := value.(type) {
	case nil:
		return ""
	case string:
		return value
	case []string:
		return strings.Join(value, ", ")
	case []any:
		items := make([]string, len(value))
		for i, item := range value {
			items[i] = cellOf(item)
		}
		return strings.Join(items, ", ")
	}
	var written strings.Builder
	_ = text.WriteJSONLine(&written, value) // It was read from JSON.
	return strings.TrimSuffix(written.String(), "\n")
}
