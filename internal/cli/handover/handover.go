// Package handover passes a command line to the real restic.
//
// This program may itself be installed as restic, by a link, a copy or a script.
// Links and copies are recognised by the build information in the file. A script
// cannot be, so it is noted in the environment and passed over if the command
// comes back.
package handover

import (
	"debug/buildinfo"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
)

const (
	chosenEnv     = "RESTIC_RUSH_RESTIC"
	triedEnv      = "RESTIC_RUSH_HANDED_TO"
	resticPackage = "github.com/restic/restic/cmd/restic"
)

// Variables are those that this package reads.
var Variables = []string{chosenEnv, triedEnv}

// ErrNotFound means that no restic is installed.
var ErrNotFound = errors.New("no restic was found on PATH or beside restic-rush; install it, or set " + chosenEnv + " to its path")

// Restic is a restic program that is not this one.
type Restic struct {
	Path string
	// genuine programs are known not to lead back here.
	genuine bool
}

// Find returns the program that RESTIC_RUSH_RESTIC names, or else the first restic on PATH,
// or else the one beside this program: cron's PATH is short.
func Find() (Restic, error) {
	if chosen := os.Getenv(chosenEnv); chosen != "" {
		return findChosen(chosen)
	}
	for _, dir := range append(filepath.SplitList(os.Getenv("PATH")), ownDirs()...) {
		// The current directory may be a freshly restored one, and is not to be trusted.
		if !filepath.IsAbs(dir) {
			continue
		}
		if path, err := exec.LookPath(filepath.Join(dir, "restic")); err == nil {
			if restic, ok := inspect(path); ok {
				return restic, nil
			}
		}
	}
	return Restic{}, ErrNotFound
}

// ownDirs has the directory that this program was called in, which may hold only a link, and the one that it is in.
func ownDirs() []string {
	self, err := os.Executable()
	if err != nil {
		return nil
	}
	dirs := []string{filepath.Dir(self)}
	called, err := filepath.Abs(os.Args[0])
	if err == nil && filepath.Base(os.Args[0]) != os.Args[0] && sameFile(called, self) {
		return append([]string{filepath.Dir(called)}, dirs...)
	}
	return dirs
}

func sameFile(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(x, y)
}

func findChosen(name string) (Restic, error) {
	path, err := exec.LookPath(name)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		return Restic{}, fmt.Errorf("%s does not name a program: %w", chosenEnv, err)
	}
	restic, ok := inspect(path)
	if !ok {
		return Restic{}, fmt.Errorf("%s=%s leads back to restic-rush; set it to the real restic", chosenEnv, name)
	}
	return restic, nil
}

// inspect is not ok if the program is known to lead back to this one.
func inspect(path string) (restic Restic, ok bool) {
	if slices.Contains(tried(), path) {
		return Restic{}, false
	}
	theirs, err := buildinfo.ReadFile(path)
	if err != nil {
		return Restic{Path: path}, true
	}
	if ours, known := debug.ReadBuildInfo(); known && ours.Path == theirs.Path {
		return Restic{}, false
	}
	return Restic{Path: path, genuine: theirs.Path == resticPackage}, true
}

func tried() []string {
	return strings.FieldsFunc(os.Getenv(triedEnv), func(r rune) bool { return r == '\n' })
}

// Environ is the environment in which to start the program.
func (r Restic) Environ() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, triedEnv+"=") })
	if r.genuine {
		return env
	}
	return append(env, triedEnv+"="+strings.Join(append(tried(), r.Path), "\n"))
}

// Run gives restic the arguments, streams and signals of this process. On Unix it
// replaces the process, and returns only if that fails; elsewhere it returns
// restic's exit code.
func (r Restic) Run(args []string) (exitCode int, err error) {
	if exitCode, err = r.run(args); err != nil {
		return 0, fmt.Errorf("cannot start %s: %w", r.Path, err)
	}
	return exitCode, nil
}
