package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/wardpolicy/ward/cmd/ward/internal/config"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital/starter"
)

// isHospitalFolder reports whether dir is laid out as "ward hospital init" leaves it.
func isHospitalFolder(dir string) bool {
	return folderHas(dir, starter.ConfigFile) && folderHas(dir, starter.DataFolder) &&
		folderHas(filepath.Join(dir, starter.PolicyFolder), "sites")
}

func folderHas(dir, name string) bool {
	_, err := os.Stat(filepath.Join(dir, name))
	return err == nil
}

// refuseHospitalAsData keeps a hospital's folder from being taken for the data folder inside it.
// A command would make a second authority or password file there, which the hospital never reads.
func refuseHospitalAsData(cmd *cobra.Command) error {
	flag := cmd.Flag("data")
	if flag == nil {
		return nil
	}
	data := cmp.Or(flag.Value.String(), config.Variable("WARD_DATA"))
	if data == "" || !isHospitalFolder(data) || folderHas(data, "audit") {
		return nil
	}
	return fmt.Errorf("%s is a hospital's folder; its data folder is %s", data, filepath.Join(data, starter.DataFolder))
}

// refuseHospitalAsPolicy keeps a hospital's settings from being read as rules.
func refuseHospitalAsPolicy(dir string) error {
	if !isHospitalFolder(dir) {
		return nil
	}
	return fmt.Errorf("%s is a hospital's folder; its policy folder is %s", dir, filepath.Join(dir, starter.PolicyFolder))
}

// refuseHospitalArguments shows the right command to someone who names a hospital as an argument.
func refuseHospitalArguments(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	settings := args[0]
	if folderHas(settings, starter.ConfigFile) {
		settings = filepath.Join(settings, starter.ConfigFile)
	}
	if filepath.Ext(settings) == ".hcl" {
		return fmt.Errorf("hospital takes no argument; name its settings with --config %s", settings)
	}
	return usageError(cmd, cobra.NoArgs(cmd, args))
}
