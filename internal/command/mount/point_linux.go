//go:build !386 && !arm

package mount

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/source/session"
)

const (
	device = "/dev/fuse"
	// sourcePrefix starts the name of restic's mounts and of ours, which scripts look for.
	sourcePrefix = "restic:"
)

// Prepare checks all that needs no repository. It clears a mount that a killed run has left.
func Prepare(o Options, warn func(string)) error {
	if err := o.Templates.Check(); err != nil {
		return err
	}
	// Unlike stat, statfs is never answered from the kernel's cache.
	if err := unix.Statfs(o.Point, &unix.Statfs_t{}); errors.Is(err, unix.ENOTCONN) {
		if !isOurs(o.Point) {
			return fmt.Errorf("mountpoint %s holds a mount whose program has ended; `fusermount3 -u` clears it", o.Point)
		} else if err := fusermount("-u", "-z", "--", o.Point); err != nil {
			return fmt.Errorf("mountpoint %s holds the mount of a run that was killed, and it cannot be cleared: %w", o.Point, err)
		}
		warn(fmt.Sprintf("cleared the mount that a killed run left at %s; `restic unlock` removes its lock", o.Point))
	}
	info, err := os.Stat(o.Point)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("mountpoint %s does not exist", o.Point)
	case err != nil:
		return fmt.Errorf("mountpoint %s is inaccessible: %w", o.Point, err)
	case !info.IsDir():
		return fmt.Errorf("mountpoint %s is not a directory", o.Point)
	case isOurs(o.Point):
		return fmt.Errorf("mountpoint %s is in use by another mount; stop that one, or choose another directory", o.Point)
	case unix.Access(o.Point, unix.W_OK|unix.X_OK) != nil:
		return fmt.Errorf("mountpoint %s is not writeable or not executable", o.Point)
	}
	if _, err := findFusermount(); err != nil {
		return err
	}
	if _, err := os.Stat(device); err != nil {
		return fmt.Errorf("FUSE is missing: %w; run `modprobe fuse`, or give the container --device %s --cap-add SYS_ADMIN", err, device)
	}
	return nil
}

// findFusermount looks where go-fuse will.
func findFusermount() (string, error) {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount", "/bin/fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("FUSE is missing: there is no fusermount3 on PATH; install the package fuse3")
}

func fusermount(args ...string) error {
	program, err := findFusermount()
	if err != nil {
		return err
	}
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s (%w)", strings.TrimSpace(string(output)), err)
	}
	return nil
}

var mountEscapes = strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`)

// isOurs tells whether the top mount at a path is one of a repository.
func isOurs(point string) (ours bool) {
	table, _ := os.ReadFile("/proc/self/mounts") // Without it no mount is taken for ours.
	point = mountEscapes.Replace(resolve(point))
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > 2 && fields[1] == point {
			ours = strings.HasPrefix(fields[0], sourcePrefix) && strings.HasPrefix(fields[2], "fuse")
		}
	}
	return ours
}

// resolve follows links as far as the path can be reached.
func resolve(path string) string {
	path, _ = filepath.Abs(path) // Without a working directory, mounting fails too.
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	} else if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

// checkOverlap refuses a mount that would hide what it needs, and so wait for itself.
func checkOverlap(s *session.Session, point string) error {
	within := func(inner, outer string) bool {
		relative, err := filepath.Rel(resolve(outer), resolve(inner))
		return inner != "" && outer != "" && err == nil && filepath.IsLocal(relative)
	}
	var overlap string
	switch {
	case within(point, s.LocalDir) && within(s.LocalDir, point):
		overlap = fmt.Sprintf("mountpoint %s is the local repository directory", point)
	case within(point, s.LocalDir):
		overlap = fmt.Sprintf("mountpoint %s is inside the local repository directory %s", point, s.LocalDir)
	case within(s.LocalDir, point):
		overlap = fmt.Sprintf("local repository directory %s is inside the mountpoint %s", s.LocalDir, point)
	case within(s.CacheDir, point):
		overlap = fmt.Sprintf("the cache %s is inside the mountpoint %s", s.CacheDir, point)
	case within(s.Tuning.StageDir, point) || within(point, s.Tuning.StageDir):
		overlap = fmt.Sprintf("the stage %s overlaps the mountpoint %s", s.Tuning.StageDir, point)
	default:
		return nil
	}
	return fmt.Errorf("%s; refusing to mount to avoid deadlocking the FUSE server", overlap)
}
