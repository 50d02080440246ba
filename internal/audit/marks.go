package audit

const (
	// AtStart is the API in a server's first record of a loaded policy.
	AtStart = "start"
	// UnsupportedObligations starts the reason for a withheld permit. The actions follow.
	UnsupportedObligations = "the permit has obligations that context.supported_obligations does not list: "
	// FromGrantsFile is the detail of a grant that lasts until the server's next start.
	FromGrantsFile = "from the file of --grants"
)
