package site

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/lang/unlogged"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

// Callers choose the names of undeclared attributes, so all that is kept of them is bounded.
const (
	longestIgnoredName  = 64
	mostIgnoredInRecord = 16
	mostIgnoredInStatus = 100
	// otherIgnored counts the names that the status has no room for. Every real one has a dot.
	otherIgnored = "other"
)

// forRecord drops from a request what is unlogged, and the attributes and fields that the engine
// ignored, which may hold anything. It returns the names of the latter, or nil. The rest stays as
// it was sent, before the directory and the defaults were applied, so that it can be decided
// again under another policy too.
func forRecord(policy *model.Policy, request access.Request) (access.Request, *audit.Ignored) {
	var names []string
	keep := func(root string, given access.Attributes, declared model.Attributes) access.Attributes {
		if len(given) == 0 {
			return given
		}
		given = unlogged.Paths(policy.Settings.Unlogged).Attributes(root, declared, given)
		kept, _ := declared.Shape.Edit(map[string]any(given), func(at expr.Path, object *expr.Object, given map[string]any) (kept map[string]any) {
			for name, value := range given {
				if object.Field(name) != nil {
					continue
				}
				if kept == nil {
					kept = maps.Clone(given)
				}
				delete(kept, name)
				if !expr.IsAbsent(value) {
					names = append(names, root+at.Fields()+"."+text.Shorten(name, longestIgnoredName))
				}
			}
			return kept
		})
		return kept.(map[string]any)
	}
	subject, resource := &request.Subject, &request.Resource
	for _, s := range []*string{&subject.ID, &subject.Organisation, &resource.Type, &resource.ID, &request.Operation} {
		*s = text.NFC(*s)
	}
	if declared := policy.Resources[resource.Type]; declared != nil {
		resource.Attributes = keep("resource", resource.Attributes, declared.Attributes)
	} else {
		resource.Attributes = nil // The fault is in the type, not in their names.
	}
	subject.Attributes = keep("subject", subject.Attributes, policy.Subject)
	request.Context = keep("context", request.Context, policy.Context)
	if len(names) == 0 {
		return request, nil
	}
	slices.Sort(names)
	names = slices.Compact(names)
	listed := min(len(names), mostIgnoredInRecord)
	return request, &audit.Ignored{Names: slices.Clone(names[:listed]), More: len(names) - listed}
}

// ignoredCounts sums up what records say was ignored. Its zero value is empty.
type ignoredCounts struct {
	mu sync.Mutex
	// total runs from the start, and byName from the first record of the revision.
	total    uint64
	revision string
	byName   map[string]uint64
}

// add starts the names afresh for a new revision, which may have declared them.
func (c *ignoredCounts) add(record *audit.Record, revisionInForce string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.total += uint64(len(record.Ignored.Names) + record.Ignored.More)
	if record.Revision != revisionInForce {
		return
	}
	if c.revision != revisionInForce {
		c.revision, c.byName = revisionInForce, map[string]uint64{}
	}
	for _, name := range record.Ignored.Names {
		if c.byName[name] == 0 && len(c.byName) >= mostIgnoredInStatus {
			name = otherIgnored
		}
		c.byName[strings.ToValidUTF8(name, "?")]++
	}
	if more := record.Ignored.More; more > 0 {
		c.byName[otherIgnored] += uint64(more)
	}
}

func (c *ignoredCounts) read(revisionInForce string) (total uint64, byName map[string]uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.revision != revisionInForce {
		return c.total, nil
	}
	return c.total, maps.Clone(c.byName)
}
