package audit

const (
	// AtStart is the name in a server's first record of a loaded policy.
	AtStart = "start"
	// FromGrantsFile is the detail of a grant that lasts until the server's next start.
	FromGrantsFile = "from the file of --grants"
)
