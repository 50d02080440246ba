//go:build !linux

package main

import "os/exec"

// dieWithParent has no form here: a child is stopped when its section ends, or by the terminal's interrupt.
func dieWithParent(*exec.Cmd) {}

func dropRoot(cmd *exec.Cmd) *exec.Cmd { return cmd }
