package child

import (
	"os/exec"
	"syscall"

	"golang.org/x/sys/windows"
)

// isolate gives the program a process group of its own, and no console if it is unattended.
func isolate(cmd *exec.Cmd, c Command) (reclaim func()) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NEW_PROCESS_GROUP}
	if c.Unattended {
		cmd.SysProcAttr.CreationFlags |= windows.DETACHED_PROCESS
	}
	return func() {}
}
