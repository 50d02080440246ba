package draft

import (
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/wardpolicy/ward/internal/lang/diag"
	"github.com/wardpolicy/ward/internal/lang/grammar"
	"github.com/wardpolicy/ward/internal/lang/hclfile"
	"github.com/wardpolicy/ward/internal/lang/parse"
	"github.com/wardpolicy/ward/internal/lang/syntax"
)

// Chunk is a few neighbouring blocks, which the compiler takes for a file of their own. So it
// keeps its parse and its compiled rules while the text around it changes.
type Chunk struct {
	*syntax.File
	// Start and End are its place in its file's text.
	Start, End int

	content     chunkText
	run         run
	headerAt    int
	linesBefore int
	salvaged    *syntax.Content
}

// chunkText makes a run of sections into valid HCL.
type chunkText struct {
	// header opens the policy set inside which body starts, if any.
	header, body string
	// unclosed is set if body ends inside a policy set.
	unclosed bool
}

func (t chunkText) opening() string {
	if t.header == "" {
		return ""
	}
	return t.header + "\n"
}

// newChunk copies the text, so that the chunk does not keep an old version of its file alive.
func newChunk(file *File, t chunkText) *Chunk {
	whole := append([]byte(t.opening()), t.body...)
	if t.unclosed {
		whole = append(whole, "}\n"...)
	}
	source := &diag.File{Name: file.name, Text: string(whole)}
	t.header, t.body = source.Text[:len(t.header)], source.Text[len(t.opening()):][:len(t.body)]
	return &Chunk{File: &syntax.File{Path: file.Path, Site: file.Site, Source: source}, content: t}
}

// Continues reports whether the chunk starts inside a policy set. Its first set is then the rest of that one.
func (c *Chunk) Continues() bool { return c.content.header != "" }

// InFile turns an offset in the chunk's source into one in its file's text.
func (c *Chunk) InFile(offset int) int {
	if !c.Continues() {
		return min(c.Start+offset, c.End)
	}
	if offset <= len(c.content.header) {
		return c.headerAt + offset
	}
	return min(c.Start+offset-len(c.content.header)-1, c.End)
}

// InSource is the inverse of InFile.
func (c *Chunk) InSource(offset int) int { return offset - c.Start + len(c.content.opening()) }

// Body parses the chunk again, for what Ward's tree leaves out. After a syntax error it has what HCL could recover.
func (c *Chunk) Body() *hclsyntax.Body {
	if body, _ := hclfile.ParseText(c.Source); body != nil {
		return body
	}
	return &hclsyntax.Body{}
}

// Readable returns the chunk's blocks, even if it is broken. They are for finding names, and not for compiling.
func (c *Chunk) Readable() *syntax.Content {
	if !c.Broken {
		return &c.Content
	}
	if c.salvaged == nil {
		c.salvaged = new(parse.Salvage(c.Source, c.Body(), grammar.OfFile(c.Path)))
	}
	return c.salvaged
}

// Rewritten returns a chunk that stands for this one, with another source.
func (c *Chunk) Rewritten(source string) *Chunk {
	file := &syntax.File{Path: c.Path, Site: c.Site, Source: &diag.File{Name: c.Source.Name, Text: source}}
	parse.Text(file)
	return &Chunk{File: file}
}

// Narrowed returns a chunk of just the block, or the rule, that holds an offset of the file's text.
// It is not parsed.
func (c *Chunk) Narrowed(file *File, offset int) *Chunk {
	for _, r := range c.run.singly() {
		if only := r.sections[0]; offset < only.end || only.end == c.End {
			narrow := newChunk(file, chunkText{only.header, file.Text[only.start:only.end], r.unclosed})
			narrow.Start, narrow.End, narrow.headerAt = only.start, only.end, only.headerAt
			return narrow
		}
	}
	return c
}
