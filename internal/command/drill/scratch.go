//go:build unix

package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// restoreAll restores each subject to a directory of its own, within one that only we can enter.
func (d *drill) restoreAll(ctx context.Context) (err error) {
	parent, err := filepath.Abs(d.Scratch)
	if err != nil {
		return err
	}
	top, err := os.MkdirTemp(parent, "restic-rush-drill-")
	if err != nil {
		return fmt.Errorf("--scratch must be a directory that can be written to: %w", err)
	}
	defer func() {
		if err := removeTree(top); err != nil {
			d.report.Add(report.Error, fmt.Sprintf("cannot remove %s: %v", top, err))
		}
	}()

	copies, err := d.restoreEach(ctx, top)
	if err != nil {
		return err
	}
	d.recovered(0)
	stock, err := d.takeStock(ctx)
	if err != nil {
		return err
	}
	lost := losses{}
	defer func() { err = cmp.Or(err, d.blameFiles(ctx, lost)) }()
	if err := d.checkStorage(ctx, stock, lost); err != nil {
		return err
	}
	for _, c := range copies {
		if err := d.readBack(ctx, c); err != nil {
			return err
		}
	}
	d.report.Checked = append(d.report.Checked, report.Mismatch)
	return d.runCommands(ctx, copies)
}

// restored is a subject in the scratch directory. It is also the Reporter of its restore.
type restored struct {
	*subject
	progress.Reporter
	dir      string
	findings *findings

	mu     sync.Mutex
	failed map[string]bool // paths that have been reported
}

func (d *drill) restoreEach(ctx context.Context, top string) (copies []*restored, err error) {
	display := d.session.Reporter
	defer func() { d.session.Reporter = display }()
	var earlier []string
	for _, s := range d.subjects {
		c := &restored{subject: s, Reporter: display, dir: filepath.Join(top, s.Snapshot.ID.String()[:16]), findings: d.findings, failed: map[string]bool{}}
		d.session.Reporter = c
		o := d.Restore
		o.Target, o.Filter, o.Reuse = c.dir, d.Filter, earlier
		outcome, err := restore.Run(ctx, d.session, s.Selection, o)
		if err != nil {
			return nil, err
		}
		d.keep(s, outcome.Selection)
		copies, earlier = append(copies, c), append(earlier, c.dir)
	}
	return copies, nil
}

// Error takes the restore's errors.
func (c *restored) Error(path string, err error) {
	var errno syscall.Errno
	switch {
	case errors.As(err, new(*repoadapter.BlobError)):
		c.fail(path)
		c.findings.blame(c.file(path), err)
	case errors.As(err, &errno): // Without the name, so that like errors are one problem.
		c.mismatch(path, "cannot be restored: "+errno.Error())
	default:
		c.mismatch(path, "cannot be restored: "+err.Error())
	}
}

// fail reports whether this is the first that is heard of a path.
func (c *restored) fail(path string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	first := !c.failed[path]
	c.failed[path] = true
	return first
}

func (c *restored) mismatch(path, message string) {
	if c.fail(path) {
		c.findings.mismatch(c.file(path), message)
	}
}

// removeTree copes with directories that lock their owner out. It follows no link and enters no mount.
func removeTree(dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	return errors.Join(removeContent(root), os.Remove(dir))
}

// removeContent closes dir.
func removeContent(dir *os.Root) error {
	defer func() { _ = dir.Close() }()
	names, err := namesIn(dir)
	for _, name := range names {
		err = cmp.Or(err, removeEntry(dir, name))
	}
	return err
}

func removeEntry(parent *os.Root, name string) error {
	// Only a directory that is not empty gives ErrExist. A mount point is busy.
	if err := parent.Remove(name); !errors.Is(err, fs.ErrExist) {
		return err
	}
	_ = parent.Chmod(name, 0o700) // If that was needed, the next call fails too.
	dir, err := parent.OpenRoot(name)
	if err != nil {
		return err
	}
	return cmp.Or(removeContent(dir), parent.Remove(name))
}
