package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
)

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// progressBar draws over one line of a terminal.
type progressBar struct {
	out   io.Writer
	drawn time.Time
	width int
}

func (p *progressBar) show(done, of int) {
	const cells = 30
	if time.Since(p.drawn) < 100*time.Millisecond {
		return
	}
	filled := cells * done / of
	line := fmt.Sprintf("[%s%s] %3d%%  %d of %d records", strings.Repeat("#", filled), strings.Repeat(" ", cells-filled), 100*done/of, done, of)
	p.drawn, p.width = time.Now(), len(line)
	fmt.Fprint(p.out, "\r", line)
}

func (p *progressBar) clear() {
	if p.width > 0 {
		fmt.Fprint(p.out, "\r", strings.Repeat(" ", p.width), "\r")
	}
}
