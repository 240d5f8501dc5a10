//go:build unix

package child

import (
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// isolate gives the program a process group of its own, and lends it the terminal if we have it.
func isolate(cmd *exec.Cmd, c Command) (reclaim func()) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: c.Unattended, Setpgid: !c.Unattended}
	if c.Unattended {
		return func() {}
	}
	tty, err := os.OpenFile("/dev/tty", os.O_RDWR, 0)
	if err != nil {
		return func() {}
	}
	fd, ours := int(tty.Fd()), syscall.Getpgrp()
	if owner, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP); err != nil || owner != ours {
		return func() { _ = tty.Close() }
	}
	cmd.SysProcAttr.Foreground, cmd.SysProcAttr.Ctty = true, fd
	// Taking the terminal back from the background would otherwise stop us.
	signal.Ignore(syscall.SIGTTOU)
	return func() {
		_ = unix.IoctlSetPointerInt(fd, unix.TIOCSPGRP, ours)
		signal.Reset(syscall.SIGTTOU)
		_ = tty.Close()
	}
}
