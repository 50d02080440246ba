package main_test

import (
	"strings"
	"syscall"
)

func testAGrantThatCanLendNothingIsMadeAndSaysSo(sh *shell) {
	server := sh.start(serveBirmingham)
	defer server.stop(syscall.SIGTERM)
	server.bound("address")
	const create = "ward grant create --data data --from ada@birmingham --operation read --for 1h --justification cover "
	if said := sh.run(create+"--to-organisation valencia --resource case/c7", 0, "lends read"); strings.Contains(said, "notice") {
		sh.Errorf("a sound grant draws a notice:\n%s", said)
	}
	sh.run(create+"--to-organisation valencia --resource 'case/*'", 0, `notice: the grant is made, but the resource id "*" matches only`)
	sh.run(create+"--to nobody@birmingham --resource case/c7", 0, `the receiver "nobody@birmingham" is not in the directory`)
	sh.run("ward grant list --data data", 0, "to nobody@birmingham")
}
