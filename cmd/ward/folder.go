package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/dsl"
	"github.com/wardpolicy/ward/internal/support/text"
)

// needsPolicyFolder makes a command take one argument, DIR. It is for a command that puts
// a policy in force, where an unset shell variable must not choose the folder.
func needsPolicyFolder(cmd *cobra.Command) *cobra.Command {
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return usageError(cmd, fmt.Errorf("%s takes one policy folder", cmd.Name()))
		}
		return refuseHospitalAsPolicy(args[0])
	}
	cmd.ValidArgsFunction = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	return cmd
}

// takesPolicyFolder makes a command take DIR, which is the current folder if it is left
// out. The command's RunE always finds it in args[0].
func takesPolicyFolder(cmd *cobra.Command) *cobra.Command {
	needsPolicyFolder(cmd)
	checkArgs, run := cmd.Args, cmd.RunE
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return checkArgs(cmd, args)
		}
		if err := refuseHospitalAsPolicy("."); err != nil {
			return err
		}
		if err := checkCurrentFolder(); err != nil {
			return usageError(cmd, err)
		}
		return nil
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			args = []string{"."}
		}
		return run(cmd, args)
	}
	return cmd
}

var layerFolders = []string{"global", "sites"}

// checkCurrentFolder refuses a folder that lies inside a layered policy, or above one. Either
// would be read as a flat policy, and give answers that no site gives.
func checkCurrentFolder() error {
	if slices.ContainsFunc(layerFolders, isFolder) {
		return nil
	}
	if whole := policyAbove(); whole != "" {
		return fmt.Errorf("the current folder is only a part of a policy; give the whole folder, %s", whole)
	}
	paths, err := dsl.Files(dsl.Dir("."))
	if err != nil {
		return err
	}
	if len(paths) == 0 {
		return errors.New("the current folder has no policy files; give the folder that has")
	}
	for _, path := range paths {
		for _, layer := range layerFolders {
			if inner, _, found := strings.Cut(path, "/"+layer+"/"); found {
				return fmt.Errorf("the current folder is not a policy, but holds one; give that folder, %s", text.Safe(filepath.FromSlash(inner)))
			}
		}
	}
	return nil
}

// policyAbove returns the relative path of the policy in one of whose layers the current folder lies, or "".
func policyAbove() string {
	dir, err := os.Getwd()
	if err != nil {
		return ""
	}
	for up := ".."; dir != filepath.Dir(dir); dir, up = filepath.Dir(dir), filepath.Join(up, "..") {
		if slices.Contains(layerFolders, filepath.Base(dir)) && isFolder(filepath.Join(filepath.Dir(dir), "global")) {
			return up
		}
	}
	return ""
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
