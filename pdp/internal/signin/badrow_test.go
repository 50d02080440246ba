package signin_test

import (
	"testing"
	"testing/fstest"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/testing/testkit"
	"github.com/wardpolicy/ward/pdp"
)

func TestSomeoneWhoseRowIsBadGetsNoSessionAndNoToken(t *testing.T) {
	a, b, _ := network(t)
	session := a.session("ada")
	ada, toB := testkit.Must(a.desk.ActFor(t.Context(), session.Token)), a.desk.Agent("b", records)

	files := model.FilesOf(a.Site.Site.Policy().Compiled().Source)
	files["sites/a/staff.hcl"] = &fstest.MapFile{Data: []byte(`directory "staff" { file = "staff.csv" }`)}
	files["sites/a/staff.csv"] = &fstest.MapFile{Data: []byte("id,roles\nada@a\n")}
	check(t, a.Site.Site.Install(t.Context(), testkit.Must(pdp.LoadFS(files, "a")).Compiled()))

	const why = "row in the directory is bad"
	_, err := a.desk.SignIn(t.Context(), "ada", password)
	testkit.WantError(t, err, why)
	_, err = a.desk.ActFor(t.Context(), session.Token)
	testkit.WantError(t, err, why)
	want(t, get(ada, toB, b.url+"/records/public"), why)
	if n := b.arrived.Load(); n != 0 {
		t.Errorf("%d calls reached the other site", n)
	}
}
