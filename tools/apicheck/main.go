// Apicheck fails if a program that builds with one tree of a module might not build with another.
//
//	apicheck OLD_DIR NEW_DIR
//
// The apidiff command cannot do this for Ward, whose public packages expose internal types. It knows
// a type of another package only by its path and name, so it reports a move and misses a lost field.
// Apicheck therefore shows apidiff the whole module as one package.
package main

import (
	"errors"
	"fmt"
	"go/types"
	"log"
	"os"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: apicheck OLD_DIR NEW_DIR")
	}
	found, err := breaks(os.Args[1], os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	if len(found) > 0 {
		log.Fatalf("the released API is broken:\n%s", strings.Join(found, "\n"))
	}
}

// breaks describes each incompatible change between the modules in two folders.
func breaks(oldDir, newDir string) ([]string, error) {
	before, oldErr := asOnePackage(oldDir)
	after, newErr := asOnePackage(newDir)
	if err := errors.Join(oldErr, newErr); err != nil {
		return nil, err
	}
	var found []string
	for _, change := range apidiff.Changes(before, after).Changes {
		if !change.Compatible {
			found = append(found, strings.ReplaceAll(change.Message, exportedPrefix, ""))
		}
	}
	return found, nil
}

// exportedPrefix starts each name in the merged package, since apidiff skips a name with no capital.
const exportedPrefix = "Module/"

// asOnePackage returns a package that owns every type of the module in dir, and declares
// every name that another module can import from it.
func asOnePackage(dir string) (*types.Package, error) {
	const mode = packages.NeedName | packages.NeedModule | packages.NeedTypes | packages.NeedImports | packages.NeedDeps
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: mode}, "./...")
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 || len(loaded) == 0 {
		return nil, fmt.Errorf("%s holds no module that builds", dir)
	}
	merged := types.NewPackage("merged", "merged")
	for _, pkg := range loaded {
		path := strings.TrimPrefix(pkg.PkgPath, pkg.Module.Path+"/")
		isPublic := pkg.Name != "main" && !slices.Contains(strings.Split(path, "/"), "internal")
		for _, name := range pkg.Types.Scope().Names() {
			object := pkg.Types.Scope().Lookup(name)
			isPromised := isPublic && object.Exported()
			moved := move(object, merged, exportedPrefix+path+"."+name)
			if isPromised {
				merged.Scope().Insert(moved)
			}
		}
	}
	return merged, nil
}

// move gives a package-level object another package and name.
func move(object types.Object, to *types.Package, name string) types.Object {
	switch object := object.(type) {
	case *types.TypeName:
		// Every use of the type points to this object, so it is overwritten in place.
		*object = *types.NewTypeName(object.Pos(), to, name, object.Type())
		return object
	case *types.Const:
		return types.NewConst(object.Pos(), to, name, object.Type(), object.Val())
	case *types.Func:
		return types.NewFunc(object.Pos(), to, name, object.Signature())
	default:
		return types.NewVar(object.Pos(), to, name, object.Type())
	}
}
