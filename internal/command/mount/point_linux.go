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
	"time"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/source/session"
)

const (
	device = "/dev/fuse"
	// sourcePrefix starts the name of restic's mounts and of ours, which scripts look for.
	sourcePrefix = "restic:"
	turnPatience = 3 * time.Second
	// mostLinks is the kernel's limit for one path.
	mostLinks = 40
)

// Prepare checks all that needs no repository. It clears a mount that a killed run has left.
func Prepare(o Options, warn func(string)) error {
	if err := o.Templates.Check(); err != nil {
		return err
	}
	if err := clearDead(o.Point, warn); err != nil {
		return err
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
		return errInUse(o.Point)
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

// isOurs tells whether the top mount at a path is one of a repository.
func isOurs(point string) bool { return readMountTable().top(resolve(point)).ofRepository() }

func errInUse(point string) error {
	return fmt.Errorf("mountpoint %s is in use by another mount; stop that one, or choose another directory", point)
}

// isDead tells whether the program behind a mount has ended. Unlike stat, statfs is never answered from the kernel's cache.
func isDead(point string) bool { return errors.Is(unix.Statfs(point, &unix.Statfs_t{}), unix.ENOTCONN) }

func clearDead(point string, warn func(string)) error {
	resolved := resolve(point) // fusermount follows no link.
	if !isDead(resolved) {
		return nil
	}
	defer takeTurn(resolved)()
	if !isDead(resolved) {
		return nil
	} else if !isOurs(resolved) {
		return fmt.Errorf("mountpoint %s holds a mount whose program has ended; `fusermount3 -u` clears it", point)
	} else if err := fusermount("-u", "-z", "--", resolved); err != nil {
		return fmt.Errorf("mountpoint %s holds the mount of a run that was killed, and it cannot be cleared: %w", point, err)
	}
	warn(fmt.Sprintf("cleared the mount that a killed run left at %s; `restic unlock` removes its lock", point))
	return nil
}

// takeTurn keeps runs that start together from changing a mountpoint at the same time. It locks the directory above,
// which no mount hides. Since any program may hold that lock, it goes on without it after a while.
func takeTurn(point string) (done func()) {
	above, err := os.Open(filepath.Dir(point))
	if err != nil {
		return func() {}
	}
	for began := time.Now(); time.Since(began) < turnPatience; time.Sleep(10 * time.Millisecond) {
		if !errors.Is(unix.Flock(int(above.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			break
		}
	}
	return func() { _ = above.Close() }
}

// unmount removes our own mount, and never one that has taken its place. It does so lazily, so that
// a shell that stands in the mount cannot keep it. Such programs get errors from then on.
func unmount(own mountEntry) error {
	if table := readMountTable(); own.id != "" {
		var found bool
		if own, found = table.find(own); !found {
			return nil
		} else if table.top(own.point) != own {
			return fmt.Errorf("another mount covers ours at %s; unmount both", own.point)
		}
	}
	return fusermount("-u", "-z", "--", own.point)
}

// resolve follows links as far as the path can be reached.
func resolve(path string) string {
	links := mostLinks
	return follow(path, &links)
}

func follow(path string, links *int) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	path, _ = filepath.Abs(path) // Without a working directory, mounting fails too.
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	} else if filepath.Dir(path) == path {
		return path
	}
	parent := follow(filepath.Dir(path), links)
	path = filepath.Join(parent, filepath.Base(path))
	// A link is known even where its target, such as a dead mount, cannot be looked at.
	target, err := os.Readlink(path)
	if err != nil || *links == 0 {
		return path
	} else if *links--; !filepath.IsAbs(target) {
		target = filepath.Join(parent, target)
	}
	return follow(target, links)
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
