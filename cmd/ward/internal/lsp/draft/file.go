package draft

import (
	"hash/crc32"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/parse"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// File is a policy file or a test file, as it stands in the editor or else on disk.
type File struct {
	// Path is relative to the folder, with forward slashes.
	Path string
	// Site is the one whose folder holds the file, if any.
	Site string
	// Text has LF line ends and no byte-order mark.
	Text   string
	Chunks []*Chunk

	// name is what messages call it.
	name string
	// faults are about the file as a whole. If there are any, it has no text.
	faults diag.List
	// parsed is set while Chunks are those of Text.
	parsed bool
	// known holds the chunks of the last parse, and also the broken ones that were then divided further.
	known map[chunkText][]*Chunk
	stamp stamp
}

func (f *File) setText(text string, faults diag.List) (changed bool) {
	changed = text != f.Text || faults.Error() != f.faults.Error()
	f.Text, f.faults, f.parsed = text, faults, f.parsed && !changed
	return changed
}

// ChunkAt returns the chunk that holds an offset of the text.
func (f *File) ChunkAt(offset int) *Chunk {
	i, _ := slices.BinarySearchFunc(f.Chunks, offset+1, func(c *Chunk, offset int) int { return c.End - offset })
	return f.Chunks[min(i, len(f.Chunks)-1)]
}

// run is some sections that make one chunk.
type run struct {
	sections []section
	unclosed bool
}

// parse brings Chunks up to date. It parses only those whose text is new.
func (f *File) parse() {
	old := f.known
	f.known, f.Chunks = make(map[chunkText][]*Chunk, len(old)), nil
	runs := f.group(divide(f.Text, grammar.OfFile(f.Path)))
	for i, chunk := range f.chunksOf(runs, old) {
		if chunk.Broken && len(runs[i].sections) > 1 {
			f.Chunks = append(f.Chunks, f.chunksOf(runs[i].singly(), old)...)
		} else {
			f.Chunks = append(f.Chunks, chunk)
		}
	}
	f.parsed = true
}

// singly returns a run for each section.
func (r run) singly() (runs []run) {
	for i := range r.sections {
		unclosed := r.unclosed
		if i+1 < len(r.sections) {
			unclosed = r.sections[i+1].header != ""
		}
		runs = append(runs, run{r.sections[i : i+1], unclosed})
	}
	return runs
}

// group joins sections into runs. A run ends where a section's first line says so, and not after
// a fixed count, so that a new block leaves the runs after it as they were. A compiled rule is
// reused only while the chunks of its locals are the same, so each locals block stands alone.
func (f *File) group(sections []section) (runs []run) {
	const usualLength, longest = 32, 64
	first := 0
	for i := 1; i < len(sections); i++ {
		next := sections[i]
		if next.word != sections[first].word || next.word == "locals" || i-first == longest || f.hashOfFirstLine(next)%usualLength == 0 {
			runs, first = append(runs, run{sections[first:i], next.header != ""}), i
		}
	}
	return append(runs, run{sections: sections[first:]})
}

func (f *File) hashOfFirstLine(s section) uint32 {
	line, _, _ := strings.Cut(f.Text[s.start:s.end], "\n")
	return crc32.ChecksumIEEE([]byte(line))
}

// chunksOf returns a parsed chunk for each run. It takes those that it can out of old.
func (f *File) chunksOf(runs []run, old map[chunkText][]*Chunk) (chunks []*Chunk) {
	var fresh []*Chunk
	lines, counted := 0, 0
	for _, r := range runs {
		first, last := r.sections[0], r.sections[len(r.sections)-1]
		lines, counted = lines+strings.Count(f.Text[counted:first.start], "\n"), first.start
		content := chunkText{first.header, f.Text[first.start:last.end], r.unclosed}
		var chunk *Chunk
		if same := old[content]; len(same) > 0 {
			chunk, old[content] = same[0], same[1:]
		}
		// A message may name a line, so a chunk that has any is parsed again when it moves.
		if chunk == nil || len(chunk.Diagnostics) > 0 && chunk.linesBefore != lines {
			chunk = newChunk(f, content)
			fresh = append(fresh, chunk)
		}
		chunk.Start, chunk.End, chunk.run, chunk.headerAt, chunk.linesBefore = first.start, last.end, r, first.headerAt, lines
		opening := content.opening()
		diag.Place(chunk.Source, first.start-len(opening), lines-strings.Count(opening, "\n"))
		f.known[chunk.content], chunks = append(f.known[chunk.content], chunk), append(chunks, chunk)
	}
	inParallel(fresh, func(chunk *Chunk) { parse.Text(chunk.File) })
	return chunks
}

// inParallel passes a panic on to its caller, who can recover from it.
func inParallel[T any](items []T, work func(T)) {
	var workers sync.WaitGroup
	var taken atomic.Int64
	var panicked atomic.Pointer[any]
	for range min(len(items), runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panicked.Store(&cause)
				}
			}()
			for i := int(taken.Add(1)); i <= len(items); i = int(taken.Add(1)) {
				work(items[i-1])
			}
		})
	}
	workers.Wait()
	if cause := panicked.Load(); cause != nil {
		panic(*cause)
	}
}

// forCompiler returns what stands for the file in a syntax.Folder, and its diagnostics.
func (f *File) forCompiler() (files []*syntax.File, problems diag.List) {
	if len(f.faults) > 0 {
		return []*syntax.File{unreadFile(f.Path, f.Site, f.name)}, f.faults
	}
	for _, chunk := range f.Chunks {
		files, problems = append(files, chunk.File), append(problems, chunk.Diagnostics...)
	}
	if !grammar.IsTest(f.Path) {
		return files, append(problems, f.repeatedDescriptions()...)
	}
	// The names of tests are unique within a file, so it is put together again.
	whole := &syntax.File{Path: f.Path, Site: f.Site, Source: f.Chunks[0].Source}
	for _, part := range files {
		whole.Blocks, whole.Unread = append(whole.Blocks, part.Blocks...), append(whole.Unread, part.Unread...)
	}
	return []*syntax.File{whole}, problems
}

// unreadFile may declare anything, so no name is reported as undeclared on its account.
func unreadFile(path, site, name string) *syntax.File {
	return &syntax.File{Path: path, Site: site, Source: &diag.File{Name: name}, Content: syntax.Content{Broken: true}}
}

// repeatedDescriptions finds the one mistake that shows only when a policy set is read whole.
func (f *File) repeatedDescriptions() (problems diag.List) {
	var first *syntax.Attribute
	for _, chunk := range f.Chunks {
		if !chunk.Continues() {
			first = nil
		}
		for i, set := range chunk.Sets {
			description := set.Attribute("description")
			if description != nil && description.Value.Kind == syntax.Invalid {
				description = nil // It has its own error, and may only stand in for a misspelt one.
			}
			if i > 0 || first == nil {
				first = description
			} else if description != nil {
				problems.Errorf(description.Span, "attribute redefined").Hint = "this set has a description already, at " + first.Span.String()
			}
		}
	}
	return problems
}
