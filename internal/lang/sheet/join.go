package sheet

import (
	"slices"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/csv"
)

// WithDirectoriesOf returns the candidate's source with the people of another policy, so that a
// comparison of the two shows what the rules change, and not who has come or gone. Directories
// are paired by name; one without a partner stays as it is. It reports whether anything differs.
func WithDirectoriesOf(candidate, live *model.Policy) (source model.Source, differs bool) {
	source = candidate.Source
	source.Files = slices.Clone(source.Files)
	for _, own := range candidate.Tables {
		i := slices.IndexFunc(live.Tables, func(table model.Table) bool { return table.Directory == own.Directory })
		if own.Directory == "" || i < 0 {
			continue
		}
		file, liveText := fileOf(source, own.Path), fileOf(live.Source, live.Tables[i].Path).Text
		if file.Text != liveText {
			file.Text, differs = join(liveText, file.Text), true
		}
	}
	return source, differs
}

func fileOf(source model.Source, path string) *model.SourceFile {
	return &source.Files[slices.IndexFunc(source.Files, func(file model.SourceFile) bool { return file.Path == path })]
}

// join returns the live file with the columns that only the candidate's own has, since a kept
// file lacks those that its policy did not read. They come as further rows for the people
// of the live file, because the rows of one id add up.
func join(liveText, ownText string) string {
	live, own := Open("", liveText), Open("", ownText)
	if live.Place(own.Headings()[0]) != 0 {
		return ownText // The two know people by different ids.
	}
	headings := slices.Clone(live.Headings())
	var added []int
	for place, heading := range own.Headings() {
		if live.Place(heading) < 0 {
			headings, added = append(headings, heading), append(added, place)
		}
	}
	if len(added) == 0 {
		return liveText
	}
	w := writer{out: []byte(csv.Mark), separator: live.table.Separator, width: len(headings), line: 1}
	w.write(live.table.Header.Line, headings)
	listed := map[string]bool{}
	for row := range live.Rows() {
		if row.Fault != "" {
			w.writeBad(row.Line, row.Fault, row.Keys...)
			continue
		}
		listed[row.Cells[0]] = true
		w.write(row.Line, slices.Concat(row.Cells, make([]string, len(added))))
	}
	for row := range own.Rows() {
		if row.Fault != "" || !listed[row.Cells[0]] {
			continue
		}
		cells := make([]string, len(live.Headings()), len(headings))
		cells[0] = row.Cells[0]
		for _, place := range added {
			cells = append(cells, row.Cells[place])
		}
		w.write(w.line, cells)
	}
	return string(w.out)
}
