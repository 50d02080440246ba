package identity_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/wardpolicy/ward/identity"
)

func Example() {
	dir, err := os.MkdirTemp("", "ward")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	// On the PDP's machine, as "ward identity issue" does.
	authority, err := identity.Open(filepath.Join(dir, "data"), "valencia")
	if err != nil {
		log.Fatal(err)
	}
	issued, err := authority.Issue("agent/records", 24*time.Hour)
	if err != nil {
		log.Fatal(err)
	}
	if err := identity.Save(filepath.Join(dir, "records"), issued, authority.Bundle()); err != nil {
		log.Fatal(err)
	}

	// In the agent.
	source, err := identity.Load(filepath.Join(dir, "records"))
	if err != nil {
		log.Fatal(err)
	}
	svid, err := source.GetX509SVID()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(svid.ID)
	// Output: spiffe://valencia/agent/records
}
