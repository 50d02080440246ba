//go:build unix

package hospital_test

import (
	"os"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/internal/testing/workloadapitest"
)

func TestAHospitalOnTheWorkloadAPI(t *testing.T) {
	n := newNetwork(t)
	api, authority := workloadapitest.Start(t), testkit.Authority(t, "birmingham")
	svids := []*x509svid.SVID{testkit.Must(testkit.Must(authority.PDPSource()).GetX509SVID()), testkit.Must(authority.Issue("admin/hospital", time.Hour))}
	for _, kind := range append([]agents.Kind{agents.Clinician}, hospital.Kinds...) {
		svids = append(svids, testkit.Must(authority.Issue(kind.Name(), time.Hour)))
	}
	api.Offer(svids, authority.Bundle())
	n.config.Server.WorkloadAPI = api.Address

	home := n.join("birmingham")
	n.signIn(home, "ada").add(iris())
	desk := testkit.Must(config.ReadDesk(hospital.DeskIn(home.Data)))
	if _, err := os.Stat(home.Folder(agents.Clinician)); err == nil || desk.WorkloadAPI != api.Address {
		t.Errorf("the desk is %+v, and looking for its key gives %v", desk, err)
	}
}
