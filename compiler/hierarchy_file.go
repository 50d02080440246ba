package compiler

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/wardpolicy/ward/internal/lang/sheet"
	"github.com/wardpolicy/ward/internal/lang/syntax"
	"github.com/wardpolicy/ward/internal/support/csv"
	"github.com/wardpolicy/ward/internal/support/text"
)

// edgesInFile is edgesOf for a block that names a CSV file. Unlike a directory's, a bad row
// is an error: a member that has lost a parent would escape the denies on that parent.
func (l *layer) edgesInFile(block *syntax.Block) (edges []edge, ok bool) {
	const mostErrors = 100
	uses := slices.Collect(l.tableUses("hierarchy"))
	i := slices.IndexFunc(uses, func(use syntax.TableUse) bool { return use.Block == block })
	if i < 0 {
		return nil, false // Its name or its encoding has been refused.
	}
	saved, entry := l.claimTable(uses[i])
	if saved == nil {
		return nil, false
	}
	var err error
	if entry.kept, _, err = sheet.Keep(saved.Saved, uses[i].Encoding, sheet.HierarchyColumns); err != nil {
		l.refuseTable(uses[i], err)
		return nil, false
	}
	before := len(l.problems)
	for row := range sheet.Open(saved.Name, entry.kept).Rows() {
		entry.Rows++
		if fault := edgeFault(row); fault == "" {
			edges = append(edges, edge{member: row.Cells[0], parent: row.Cells[1], at: row.Span})
		} else if len(l.problems)-before < mostErrors {
			l.problems.Errorf(row.Span, "this row is bad: %s", fault)
		}
	}
	members := newMemberNames(edges, l.globalMembers(block.Label))
	for _, e := range edges {
		if fault := members.parentFault(e.parent); fault != "" && len(l.problems)-before < mostErrors {
			l.problems.Errorf(e.at, "%s", fault)
		}
	}
	return edges, len(l.problems) == before
}

func edgeFault(row sheet.Row) string {
	for _, cell := range row.Cells {
		if csv.IsFormulaError(cell) {
			return cell + " is the error of a spreadsheet's formula"
		}
		if strings.ContainsFunc(cell, isHidden) {
			return text.Quote(cell) + " has control or invisible characters"
		}
	}
	return row.Fault
}

// isHidden holds for a character that makes two names differ unseen. Joiners can be part of a word.
func isHidden(r rune) bool { return !unicode.IsGraphic(r) && r != '\u200C' && r != '\u200D' }

// globalMembers returns those of the global hierarchy that a site's block adds to, if any.
func (l *layer) globalMembers(name string) []string {
	if l.global == nil || l.global.Hierarchies[name] == nil || l.global.Hierarchies[name].Hierarchy == nil {
		return nil
	}
	return l.global.Hierarchies[name].Members
}

// memberNames finds the slips that would make a parent a new member, above which there is nothing.
type memberNames struct {
	known map[string]bool
	// byFolded holds one known name for each folded form.
	byFolded map[string]string
}

func newMemberNames(edges []edge, global []string) memberNames {
	m := memberNames{map[string]bool{"": true}, map[string]string{}}
	for _, name := range global {
		m.add(name)
	}
	for _, e := range edges {
		m.add(e.member)
	}
	return m
}

func (m memberNames) add(name string) { m.known[name], m.byFolded[sheet.Fold(name)] = true, name }

// parentFault returns "" for a known name, or for one that is plainly new, which it then knows.
func (m memberNames) parentFault(parent string) string {
	if m.known[parent] {
		return ""
	}
	if like := m.byFolded[sheet.Fold(parent)]; like != "" {
		return fmt.Sprintf("the parent %s is spelt %s elsewhere; spell it one way, or give it a row of its own", text.Quote(parent), text.Quote(like))
	}
	isKnown := func(name string) bool { return m.known[name] }
	if strings.ContainsAny(parent, ";|") || slices.ContainsFunc(splitItems(parent, ","), isKnown) {
		return fmt.Sprintf("the parent %s looks like a list; write a row for each parent, or give this name a row of its own", text.Quote(parent))
	}
	m.add(parent)
	return ""
}
