package console

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
)

// maxExportBytes bounds an export, which both the console and the page hold in memory.
const maxExportBytes = 32 << 20

type exportQuery struct {
	query
	// Format is csv, json or fhir.
	Format string
}

type exported struct {
	Text    string `json:"text"`
	Records int    `json:"records"`
	// NotWhole says why records may be missing.
	NotWhole string `json:"not_whole,omitempty"`
}

// export writes all that a search matches, oldest first, as "ward audit list" does.
func (c *Console) export(ctx context.Context, q exportQuery) (*exported, error) {
	filter, err := c.filterOf(q.query)
	if err != nil {
		return nil, err
	}
	var written strings.Builder
	write, err := c.exporter(ctx, q.Format, &written)
	if err != nil {
		return nil, err
	}
	out := &exported{}
	for entry, err := range filter.Select(ctx, c.options.Log) {
		if isDamage(err) {
			out.NotWhole = err.Error()
			continue
		}
		if err == nil {
			err = write(entry)
		}
		if err != nil {
			return nil, err
		}
		out.Records++
		if written.Len() > maxExportBytes {
			return nil, fmt.Errorf(`the export is larger than %d MiB; narrow the search, or use "ward audit list"`, maxExportBytes>>20)
		}
	}
	out.Text = written.String()
	return out, nil
}

func (c *Console) exporter(ctx context.Context, format string, to *strings.Builder) (write func(audit.Entry) error, _ error) {
	switch format {
	case "csv":
		rows, err := audit.NewCSV(to, "roles", "purpose", "about", "emergency")
		staff := replay.NewDirectory(c.options.Log)
		write = func(e audit.Entry) error {
			staff.AddRoles(ctx, e.Record)
			return errors.Join(rows.Write(e.Record), rows.Flush())
		}
		return write, errors.Join(err, rows.Flush())
	case "json":
		return func(e audit.Entry) error { return text.WriteJSONLine(to, json.RawMessage(e.Line)) }, nil
	case "fhir":
		checkpoint, _, _ := audit.Newest(ctx, c.options.Log) // The site's name is only a label here.
		return func(e audit.Entry) error { return text.WriteJSONLine(to, e.BALP(checkpoint.Site)) }, nil
	}
	return nil, fmt.Errorf("the format is csv, json or fhir, not %s", text.Quote(format))
}
