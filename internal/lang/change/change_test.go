package change

import (
	"testing"

	"github.com/wardpolicy/ward/internal/lang/model"
)

func TestTheOrderOfARolesOperationsIsNoDifference(t *testing.T) {
	needing := func(operations ...string) *model.Policy {
		return &model.Policy{FunctionRoles: map[string]*model.FunctionRole{"viewer": {Needs: map[string][]string{"chart": operations}}}}
	}
	both := needing("read", "write")
	if RoleDiffers("viewer", both, needing("write", "read")) || !RoleDiffers("viewer", both, needing("read")) {
		t.Error("a role differs just if it needs other accesses")
	}
}
