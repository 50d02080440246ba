package testwriter

import (
	"fmt"
	"strings"

	"github.com/hashicorp/hcl/v2/hclwrite"

	"github.com/wardpolicy/ward/cmd/ward/internal/finding"
	"github.com/wardpolicy/ward/cmd/ward/internal/invariant"
	"github.com/wardpolicy/ward/internal/lang/explain"
	"github.com/wardpolicy/ward/internal/support/text"
)

// Refutations returns a test file with a test for each counter-example. Each expects what its
// invariant does, so it fails until the policy is mended.
func Refutations(results invariant.Results) []byte {
	var blocks []string
	uses := map[string]int{}
	for _, result := range results {
		if result.Example == nil {
			continue
		}
		name := result.Name + ", at " + result.Site
		uses[name]++
		if uses[name] > 1 { // Two files may use one name.
			name = fmt.Sprintf("%s (%d)", name, uses[name])
		}
		request := result.Example.Request
		request.Subject.Attributes = finding.PlainAttributes(request.Subject.Attributes)
		request.Resource.Attributes = finding.PlainAttributes(request.Resource.Attributes)
		request.Context = finding.PlainAttributes(request.Context)
		gets, _, _ := strings.Cut(explain.Summary(result.Decision), "\n")
		comment := text.Safe(fmt.Sprintf("# This request refutes the invariant at %s:%d. It got: %s", result.File, result.Line, gets))
		top := circumstances(result.Site, result.Example.Time, result.Example.Grants)
		blocks = append(blocks, comment+"\n"+testBlock(name, top, request, mended(result)))
	}
	return hclwrite.Format([]byte(strings.Join(blocks, "\n")))
}

// mended is the decision that would keep the invariant. A test must list all of a decision's
// obligations, so it keeps those that the request already carries.
func mended(result invariant.Result) []field {
	if allowed := result.Invariant.Allowed; allowed != nil && *allowed != result.Decision.Allowed {
		return []field{{"allowed", *allowed}}
	}
	var actions []string
	for _, carried := range result.Decision.Obligations {
		actions = append(actions, carried.Action)
	}
	return []field{{"allowed", true}, {"obligations", append(actions, result.MissingActions()...)}}
}
