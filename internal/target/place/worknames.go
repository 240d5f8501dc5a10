//go:build unix

package place

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// A restore's own names in the target are the temporary name of an entry, alone or with a suffix.
const (
	workPrefix = ".restic-rush-"
	workDigits = 24
	// MarkerSuffix says that the entry is being changed in place.
	MarkerSuffix = ".changing"
	// AsideSuffix and a number are for what stood where a directory has been made.
	AsideSuffix = ".aside"
	// Itself is the name under which a root has a marker of its own.
	Itself = "."
)

// ErrBusy is the error of a file that another restore has claimed.
var ErrBusy = errors.New("another restore is writing it; run the same command again when that one has ended")

// ErrEdited is the error of a file that --overwrite might have kept, had it been as it is now.
var ErrEdited = errors.New("another program changed it during the restore, so it is left as it is; run the same command again to have it judged anew")

// Avoid keeps our own names apart from those that the snapshot has in the directory.
func (d *Dir) Avoid(listed []repoadapter.Node) {
	for i := range listed {
		if name := listed[i].Name; strings.HasPrefix(name, workPrefix) {
			d.lookalikes = append(d.lookalikes, strings.Clone(name))
		}
	}
}

// Temporary is where an entry is made before it takes its own name. It is the
// same in every run, so that what an interrupted one left is found again.
func (d *Dir) Temporary(name string) string {
	for {
		sum := sha256.Sum256([]byte(name))
		name = workPrefix + hex.EncodeToString(sum[:workDigits/2])
		if !slices.ContainsFunc(d.lookalikes, func(taken string) bool { return strings.HasPrefix(taken, name) }) {
			return name
		}
	}
}

// SplitWorkName parts one of our own names into a temporary name and its suffix.
func SplitWorkName(name string) (temporary, suffix string, ok bool) {
	const length = len(workPrefix) + workDigits
	if len(name) < length || !strings.HasPrefix(name, workPrefix) || strings.Trim(name[len(workPrefix):length], "0123456789abcdef") != "" {
		return "", "", false
	}
	temporary, suffix = name[:length], name[length:]
	return temporary, suffix, suffix == "" || suffix == MarkerSuffix || strings.TrimRight(suffix, "0123456789") == AsideSuffix
}

// ExplainExists adds the likely causes to the error of a name that was free a moment ago.
func ExplainExists(err error) error {
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w; another program or restore made it, or the target does not tell it from a name that differs in case", err)
	}
	return err
}

// Promote gives the entry under a temporary name its own, or removes it if it cannot have that.
// If it is not to replace anything, it does not.
func (d *Dir) Promote(name string, replace bool) error {
	sys, temporary := d.tree.FS, d.Temporary(name)
	err := d.In(func(at int) error {
		if !replace {
			return ExplainExists(sys.RenameNew(at, temporary, name))
		} else if err := d.tree.MayDestroy(); err != nil {
			return err
		}
		return sys.Rename(at, temporary, name)
	})
	if err != nil {
		_ = d.In(func(at int) error { return sys.Unlink(at, temporary) }) // The next run removes it otherwise.
	}
	return err
}

// CheckUnedited comes before Promote. If what is to be replaced has been written to
// since it was seen, it fails, and removes the entry under the temporary name.
func (d *Dir) CheckUnedited(name string, seen *fsops.Stat) error {
	now, err := d.Lstat(name)
	if now != nil && (now.ModTime != seen.ModTime || now.Size != seen.Size) {
		err = ErrEdited
	}
	if err != nil {
		_ = d.Discard(d.Temporary(name)) // The next run removes it otherwise.
	}
	return err
}

// Discard removes one of our own names, unless a restore is still writing there.
func (d *Dir) Discard(name string) error {
	if d.tree.DryRun {
		return nil
	}
	return d.In(func(at int) error {
		sys := d.tree.FS
		if s, err := sys.Lstat(at, name); err == nil && s.IsRegular() {
			if fd, err := sys.OpenRead(at, name); err == nil {
				claimed := fsops.Claimed(fd)
				if _ = sys.Close(fd); claimed {
					return ErrBusy
				}
			}
		}
		if err := sys.Unlink(at, name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

// Disown gives a half-made file an mtime that no later run takes for the snapshot's, or for a newer one.
func (d *Dir) Disown(name string) error {
	return d.In(func(at int) error { return new(d.Entry(at, name, fsops.NoFD)).SetTimes(fsops.Time{}, fsops.Time{}) })
}
