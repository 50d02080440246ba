package main

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
)

func dieWithParent(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

// dropRoot has a command run as nobody, in a folder of its own, if this process is root's.
func dropRoot(cmd *exec.Cmd) *exec.Cmd {
	const nobody = 65534
	if os.Geteuid() == 0 {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		cmd.Err = errors.Join(cmd.Err, os.Chown(cmd.Dir, nobody, nobody))
	}
	return cmd
}
