package sheet

import "github.com/wardpolicy/ward/internal/support/csv"

// notePrefix starts the note of a row that could not be read. Any further keys follow the note.
const notePrefix = "bad row: "

// writer writes a kept file.
type writer struct {
	out       []byte
	separator byte
	// width is the number of headings.
	width int
	// line is the next of out.
	line int
}

func (w *writer) write(line int, cells []string) {
	for ; w.line < line; w.line++ {
		w.out = append(w.out, '\n')
	}
	w.out = csv.AppendRow(w.out, w.separator, cells...)
	w.line++
}

func (w *writer) writeBad(line int, fault string, keys ...string) {
	cells := append(make([]string, w.width), notePrefix+fault)
	if len(keys) > 0 {
		cells[0] = keys[0]
		cells = append(cells, keys[1:]...)
	}
	w.write(line, cells)
}
