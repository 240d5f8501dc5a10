package dump

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/term"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
)

const draftSuffix = ".partial"

// target is where --target leads. A regular file is written as a draft beside its
// name, so that the name only ever stands for the earlier file or the complete one.
type target struct {
	file    *os.File // to write to
	name    string   // for the draft to take; empty if file is the target itself
	earlier *os.File // that the draft replaces; may be nil
	// mayChange waits until existing data may be overwritten.
	mayChange func() error
}

func openTarget(ctx context.Context, name string, mayChange func() error) (*target, error) {
	t := &target{mayChange: mayChange}
	// Opening a FIFO waits for its reader.
	existing, err := interrupt.Await(ctx, func() (*os.File, error) { return os.OpenFile(name, os.O_WRONLY, 0) })
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Lstat(name); err == nil || t.openDraft(name, 0o666) != nil {
			t.file, err = os.Create(name) // through a dangling link, or for the error
			return t, err
		}
		return t, nil
	} else if err != nil {
		return nil, err
	}
	if resolved, ok := replaceable(existing); ok {
		if t.openDraft(resolved, 0o600) == nil {
			t.earlier = existing
			return t, nil
		} else if info, err := existing.Stat(); err != nil || info.Size() > 0 {
			return t, t.openDistantDraft(resolved, existing)
		}
	}
	t.file = existing
	if err = mayChange(); err == nil {
		err = t.empty()
	}
	if err != nil {
		return nil, errors.Join(err, existing.Close())
	}
	return t, nil
}

// replaceable returns the true name of a regular file, unless it is our own /dev/stdout.
func replaceable(file *os.File) (string, bool) {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return "", false
	}
	if stdout, err := os.Stdout.Stat(); err == nil && os.SameFile(info, stdout) {
		return "", false
	}
	name, err := filepath.EvalSymlinks(file.Name())
	return name, err == nil
}

func (t *target) openDraft(name string, mode fs.FileMode) error {
	dir, base := filepath.Split(name)
	sum := sha256.Sum256([]byte(base))
	prefix := fmt.Sprintf(".restic-rush-%x-", sum[:6])
	removeDrafts(dir, prefix)
	draft, err := os.OpenFile(dir+prefix+rand.Text()[:10]+draftSuffix, os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	if err == nil {
		holdDraft(draft)
		t.file, t.name = draft, name
	}
	return err
}

// removeDrafts gives back the room of those that killed runs have left for the same target. They are in nobody's way otherwise.
func removeDrafts(dir, prefix string) {
	listing, err := os.Open(dir + ".")
	if err != nil {
		return
	}
	defer func() { _ = listing.Close() }()
	for err == nil {
		var entries []fs.DirEntry
		entries, err = listing.ReadDir(1024)
		for _, entry := range entries {
			if name := entry.Name(); strings.HasPrefix(name, prefix) && strings.HasSuffix(name, draftSuffix) && entry.Type().IsRegular() {
				removeUnlessHeld(dir + name)
			}
		}
	}
}

// openDistantDraft is for an earlier file that nothing can be made beside.
func (t *target) openDistantDraft(name string, earlier *os.File) (err error) {
	if t.file, err = os.CreateTemp("", "restic-rush-"); err != nil {
		return errors.Join(fmt.Errorf("no draft of %s can be made beside it, or in the temporary directory: %w; set TMPDIR, or empty the file first", name, err), earlier.Close())
	}
	_ = os.Remove(t.file.Name()) // So not even a kill leaves it, where the system allows that.
	t.name, t.earlier = name, earlier
	return nil
}

func isBlockDevice(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }

// empty truncates a regular file.
func (t *target) empty() error {
	info, err := t.file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	return t.file.Truncate(0)
}

// accepts refuses, before the first write, what the target cannot take.
func (t *target) accepts(l *listing) error {
	if l.archive && term.IsTerminal(int(t.file.Fd())) {
		return fmt.Errorf("%s is a terminal; name a file to write the archive to", t.file.Name())
	}
	info, err := t.file.Stat()
	if err != nil || l.archive || !isBlockDevice(info) {
		return err
	}
	// Not every system tells a device's size.
	if room, err := t.file.Seek(0, io.SeekEnd); err == nil && room > 0 && uint64(room) < l.bytes {
		return fmt.Errorf("%s holds %s, but the file has %s; nothing was written", t.file.Name(), bytesize.Format(room), bytesize.Format(l.bytes))
	}
	_, err = t.file.Seek(0, io.SeekStart)
	return err
}

// discard leaves nothing that could be taken for the whole.
func (t *target) discard() {
	_ = t.empty()
	_ = t.file.Close()
	if t.name != "" {
		_ = os.Remove(t.file.Name())
	}
	if t.earlier != nil {
		_ = t.earlier.Close()
	}
}

func (t *target) commit() error {
	if t.name == "" {
		// A device reports a failed write only now.
		if info, err := t.file.Stat(); err == nil && isBlockDevice(info) {
			return errors.Join(t.file.Sync(), t.file.Close())
		}
		return t.file.Close()
	}
	defer t.discard()
	if t.earlier != nil {
		return t.replaceEarlier()
	}
	if err := t.file.Close(); err != nil {
		return err
	}
	return os.Rename(t.file.Name(), t.name)
}

// replaceEarlier renames the draft if that changes nothing but the content, and copies it if not.
func (t *target) replaceEarlier() error {
	if err := t.mayChange(); err != nil {
		return err
	}
	if takeIdentity(t.file, t.earlier) {
		if err := t.file.Sync(); err != nil {
			return err
		}
		if os.Rename(t.file.Name(), t.name) == nil { // which fails for a mount point
			return t.file.Close()
		}
	}
	// The descriptor that was opened first only writes, since the target might have been a FIFO.
	readable, err := os.Open(t.name)
	if err == nil {
		defer func() { _ = readable.Close() }()
	}
	if err := overwrite(t.earlier, readable, t.file); err != nil {
		return err
	}
	return t.earlier.Close()
}
