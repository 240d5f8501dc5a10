//go:build unix

package restore

import (
	"cmp"
	"fmt"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// settle counts one chunk of a file as dealt with, and finishes the file after its last.
func (r *restorer) settle(f *file) error {
	if f.remaining.Add(-1) > 0 {
		if err := f.failure(); err != nil && stopsEverything(err) {
			return r.reportOrStop(f.dir, f.node.Name, err)
		}
		return nil
	}
	var err error
	if seen := f.faults.Load(); seen != nil {
		err = cmp.Or(seen.write, seen.lost)
	}
	if err == nil {
		err = r.in(f.dir, func(at int) error { return r.complete(f, at) })
	}
	if f.state != written {
		r.abandon(f)
	}
	return r.reportOrStop(f.dir, f.node.Name, err)
}

// complete sets a whole file's metadata, and closes it. An error that leaves the state written is about metadata.
func (r *restorer) complete(f *file, at int) error {
	fd, err := r.openOutput(f)
	if err != nil {
		return err
	}
	entry := fsops.Entry{FD: fd, Dir: at, Name: f.output.name, Place: f.dir}
	if err := f.failure(); err != nil {
		return err
	}
	// A network file system reports failed writes on close, which must come before the mtime says that all is well.
	if r.fs.Distant {
		if err := fsops.Flush(fd); err != nil {
			return err
		}
	}
	var metadataErr error
	if f.inPlace {
		metadataErr = r.setMetadata(&entry, f.node, true)
	} else {
		metadataErr = r.applyMetadata(&entry, f.node, f.output.created, f.dir.inheritsACLs)
	}
	if err := r.closeWhole(f, at, fd); err != nil {
		return err
	}
	f.state = written
	f.dropOutput()
	r.done(f.action(), f.dir, f.node.Name, f.size)
	return metadataErr
}

// closeWhole closes a finished file, gives it its name, and notes it.
func (r *restorer) closeWhole(f *file, at, fd int) error {
	var last *fsops.Stat
	if !f.beside && r.worthNoting(f) { // It is much cheaper to ask by descriptor.
		if s, err := fsops.Fstat(fd); err == nil {
			last = &s
		}
	}
	if err := r.handles.close(&f.handle); err != nil {
		return err
	}
	if f.beside {
		if err := r.moveIntoPlace(f.dir, at, f.output.name, f.node.Name, f.obstacle); err != nil {
			return err
		}
		r.noteWhole(f, at)
	} else if last != nil {
		r.noteWholeAs(f, last)
	}
	return nil
}

func (f *file) action() progress.Action {
	if f.old != nil && !f.old.leftover {
		return progress.FileUpdated
	}
	return progress.FileRestored
}

// abandon leaves a failed file so that no later run takes it for whole.
func (r *restorer) abandon(f *file) {
	f.state = failed
	if f.beside && f.output != nil && f.output.noted != nil {
		r.log.Void(*f.output.noted)
	}
	_ = r.handles.close(&f.handle)
	// The file is being reported already, and there is nothing else to try.
	_ = r.in(f.dir, func(at int) error {
		if f.beside {
			return fsops.Unlink(at, f.dir.temporaryName(f.node.Name))
		}
		s, err := fsops.Lstat(at, f.node.Name)
		if err != nil || s.ModTime != timeOf(f.node.ModTime) || f.output == nil && !f.inPlace {
			return err
		}
		now := fsops.Time{Sec: time.Now().Unix()}
		return (&fsops.Entry{FD: fsops.NoFD, Dir: at, Name: f.node.Name}).SetTimes(now, now)
	})
}

// dropUnfinished closes the files of a run that has stopped. What they hold is for the next run.
func (r *restorer) dropUnfinished() {
	for _, f := range r.files {
		if f.state == wanted && f.output != nil {
			_ = r.handles.close(&f.handle)
		}
	}
}

// lose notes that a chunk of a file cannot be had.
func (r *restorer) lose(n need, cause error) error {
	n.file.addFaults(faults{lost: fmt.Errorf("incomplete at byte %d: %w", n.offset, cause)})
	return r.settle(n.file)
}
