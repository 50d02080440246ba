package livepolicy

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
)

// lostLayer finds that the network's layer, with its mandatory denies, has gone.
// What is left may well compile.
func (s *snapshot) lostLayer(serving *snapshot) error {
	if !serving.flat && (s.flat || serving.globalFiles > 0 && s.globalFiles == 0) {
		return fmt.Errorf("%s has gone, or has no policy files left; put it back", s.display("global"))
	}
	return nil
}

// lostText returns an error if a file is newly empty or has gone. A stalled writer leaves
// the folder so, but an author may mean it too.
// Rebuilt says that the folder has been seen in ruins since serving was loaded.
func (s *snapshot) lostText(serving *snapshot, rebuilt bool) error {
	for _, name := range s.paths() {
		if before, known := serving.files[name]; s.files[name].size == 0 && (!known || before.size > 0) {
			return fmt.Errorf("%s is empty", s.display(name))
		}
	}
	if serving.siteFiles > 0 && s.siteFiles == 0 {
		return fmt.Errorf("%s has no policy files left", s.display("sites/"+s.site))
	}
	for _, name := range serving.paths() {
		if _, present := s.files[name]; rebuilt && !present {
			return fmt.Errorf("the folder has come back without %s", s.display(name))
		}
	}
	return nil
}

// lostRows returns an error if a CSV file has lost most of its rows, as one does whose export has stalled.
func (f folder) lostRows(before, after *model.Policy) error {
	if before == nil || after == nil {
		return nil
	}
	for _, old := range before.Tables {
		for _, table := range after.Tables {
			isSame := table.Path == old.Path || table.Directory != "" && table.Directory == old.Directory
			if isSame && 2*table.Rows < old.Rows {
				return fmt.Errorf("%s has %s, and had %d", f.display(table.Path), text.Count(table.Rows, "row"), old.Rows)
			}
		}
	}
	return nil
}

// onlyWithdrawsPermits holds if permits have gone, and no other rule, user or declaration
// has come or gone. Waiting would then only keep a door open.
func onlyWithdrawsPermits(before, after *model.Policy) bool {
	if before == nil || after == nil || len(after.Rules) >= len(before.Rules) || len(after.Users) != len(before.Users) {
		return false
	}
	left := after.Rules // Both are in id order.
	for _, rule := range before.Rules {
		if len(left) > 0 && left[0].ID == rule.ID && left[0].Kind == rule.Kind {
			left = left[1:]
		} else if rule.Kind != model.Permit {
			return false
		}
	}
	return len(left) == 0 && sameDeclarations(before, after)
}

// sameDeclarations compares what can go from a policy that still compiles. Without a setting,
// an attribute or a hierarchy's parent, it may allow more, or record more.
func sameDeclarations(a, b *model.Policy) bool {
	sameAttributes := func(a, b model.Attributes) bool { return a.Shape.Signature() == b.Shape.Signature() }
	sameResource := func(a, b *model.Resource) bool { return sameAttributes(a.Attributes, b.Attributes) }
	sameHierarchy := func(a, b *model.Hierarchy) bool {
		return slices.Equal(a.Members, b.Members) && maps.EqualFunc(a.Parents, b.Parents, slices.Equal)
	}
	return reflect.DeepEqual(a.Settings, b.Settings) && len(a.Roles) == len(b.Roles) &&
		sameAttributes(a.Subject, b.Subject) && sameAttributes(a.Context, b.Context) &&
		maps.EqualFunc(a.Resources, b.Resources, sameResource) && maps.EqualFunc(a.Hierarchies, b.Hierarchies, sameHierarchy)
}
