package plan

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/machine"
)

// What a local flash disk usually takes, for when nothing can be probed.
const (
	usualWrite     = 0.5e-9
	usualFile      = 20e-6
	usualDirectory = 40e-6
)

// probeTarget never writes to the target, only to our cache or the temporary directory.
func (j *job) probeTarget(c *Costs) {
	c.WriteCache = machine.WriteCache()
	places := []string{j.session.CacheDir, os.TempDir()}
	isBeside := func(dir string) bool { return j.Target != "" && sameDevice(dir, existingParent(j.Target)) }
	if !isBeside(places[0]) && isBeside(places[1]) {
		slices.Reverse(places)
	}
	for _, dir := range places {
		if dir == "" || j.Target != "" && isWithin(dir, j.Target) || measureWriting(dir, j.work.written, c) != nil {
			continue
		}
		if !isBeside(dir) {
			j.plan.assume("the target is taken to be as fast as the file system of %s", dir)
		}
		return
	}
	c.Write, c.File, c.Directory, c.Disk = usualWrite, usualFile, usualDirectory, 0
	j.plan.assume("there is no place to probe writing, so the target is taken to be a local flash disk")
}

// existingParent is the path itself, or the nearest directory above it that exists.
func existingParent(path string) string {
	path, _ = filepath.Abs(path)
	for path != filepath.Dir(path) {
		if _, err := os.Stat(path); err == nil {
			break
		}
		path = filepath.Dir(path)
	}
	return path
}

func isWithin(path, dir string) bool {
	outer, err := os.Stat(dir)
	if err != nil {
		return false
	}
	if path, err = filepath.EvalSymlinks(existingParent(path)); err != nil {
		return false
	}
	for ; ; path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && os.SameFile(info, outer) {
			return true
		} else if path == filepath.Dir(path) {
			return false
		}
	}
}
