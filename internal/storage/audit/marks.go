package audit

import "strings"

const (
	// AtStart is the API in a server's first record of a loaded policy.
	AtStart = "start"
	// UnsupportedObligations starts the reason for a withheld permit. The actions follow.
	UnsupportedObligations = "the permit has obligations that context.supported_obligations does not list: "
	// FromGrantsFile is the detail of a grant that lasts until the server's next start.
	FromGrantsFile = "from the file of --grants"
)

// UnsupportedActions returns the actions for want of which a permit was withheld, if it was.
func UnsupportedActions(withheld string) []string {
	if actions, ok := strings.CutPrefix(withheld, UnsupportedObligations); ok {
		return strings.Split(actions, ", ")
	}
	return nil
}
