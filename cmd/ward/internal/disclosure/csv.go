package disclosure

import (
	"io"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

var columns = []string{
	"entry", "time", "who", "roles", "organisation", "action", "kind_of_record", "record", "purpose", "reason_given",
	"form", "conditions", "emergency", "lent_right", "lent_by", "reference", "note",
}

// WriteCSV writes a row for each access. Rows before those give the period and the gaps, so that they stay with the file.
func (r *Report) WriteCSV(w io.Writer) error {
	note := func(entry, words string) []string {
		row := make([]string, len(columns))
		row[0], row[len(row)-1] = entry, words
		return row
	}
	rows := [][]string{note("period", r.Period()+" Times are in "+r.Made.Location().String()+". It is for patient "+r.About+". "+r.Scope())}
	for _, gap := range r.Gaps {
		rows = append(rows, note("not read", gap))
	}
	result, answer := map[bool]string{true: "allowed", false: "refused"}, map[bool]string{true: "yes", false: "no"}
	for _, a := range r.Accesses {
		rows = append(rows, []string{
			result[a.Allowed], a.Time.Format(time.RFC3339), a.Who, a.Roles, a.Organisation, a.Action, a.Record, a.RecordID, a.Purpose, a.Reason,
			a.Form, a.Conditions, answer[a.Emergency], answer[a.Lent], a.Lender, a.Reference, "",
		})
	}
	sheet, err := audit.NewSheet(w, columns)
	for i := 0; err == nil && i < len(rows); i++ {
		err = sheet.WriteRow(rows[i])
	}
	if err != nil {
		return err
	}
	return sheet.Flush()
}
