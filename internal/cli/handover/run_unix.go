//go:build unix

package handover

import "syscall"

func (r Restic) run(args []string) (int, error) {
	return 0, syscall.Exec(r.Path, append([]string{r.Path}, args...), r.Environ())
}
