//go:build unix

package restore

import (
	"context"
	"fmt"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// Verify reads back the files that were written, and returns how many are right.
// The others are reported, and added to Errors.
func (result *Result) Verify(ctx context.Context) (int, error) {
	r := result.restorer
	defer r.handles.closeIdle()
	var files []*file
	var total int64
	for _, f := range r.files {
		if f.state == written && !r.DryRun {
			files, total = append(files, f), total+f.size
		}
	}
	r.reporter.Phase(progress.Verify, uint64(total))
	if err := checkEach(ctx, r, r.checkMemory(1), r.segments(files), r.verifySegment); err != nil {
		return 0, err
	}
	right := len(files)
	for _, f := range files {
		if err := f.failure(); err != nil {
			r.report(f.dir.FullPath(f.node.Name), err)
			right--
		}
	}
	result.Errors = int(r.errors.Load())
	return right, nil
}

func (r *restorer) verifySegment(ctx context.Context, checker *chunkcheck.Checker, s segment) error {
	f := s.file
	fd, err := r.openIn(f.dir, f.node.Name, fsops.OpenRead)
	if err != nil {
		f.fail(err)
		return nil
	}
	defer func() { _ = fsops.Close(fd) }()
	if stat, err := fsops.Fstat(fd); err != nil || !stat.IsRegular() || stat.Size != f.size {
		f.fail(fmt.Errorf("expected a regular file of %d bytes, found %d bytes", f.size, stat.Size))
		return nil //nolint:nilerr // It is the file's failure.
	}
	for n := range r.within(s) {
		size := r.index.Locate(n.blob()).Size
		err := checker.Check(ctx, fsops.Reader(fd), n.offset, size, r.index.ID(n.blob()), func(data []byte) error {
			if r.counters.PhaseDone.Add(uint64(size)); data == nil {
				f.fail(fmt.Errorf("unexpected content, starting at offset %d", n.offset))
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
