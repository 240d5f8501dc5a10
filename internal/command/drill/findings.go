package drill

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	check           = "restic check --read-data"
	repairIndex     = "restic repair index"
	repairPacks     = "restic repair packs "
	repairSnapshots = "restic repair snapshots --forget"
)

// Record adds the error that stopped a drill, or kept it from starting.
func Record(r *report.Report, err error) {
	p := r.Add(kindOf(err), err.Error())
	p.Stopped = true
	if p.Kind == report.Damage {
		p.Repair = []string{check}
	}
}

func kindOf(err error) report.Kind {
	switch {
	case errors.Is(err, repoadapter.ErrNoSnapshot):
		return report.Stale
	case errors.Is(err, repoadapter.ErrNoRepository), errors.Is(err, backend.ErrUnreachable),
		errors.Is(err, backend.ErrStalled), errors.Is(err, backend.ErrArchived):
		return report.Unreachable
	case repoadapter.IsDamage(err):
		return report.Damage
	}
	return report.Error
}

// findings gathers what is wrong into one problem for each cause. It is safe for concurrent use.
type findings struct {
	mu      sync.Mutex
	report  *report.Report
	byCause map[string]*report.Problem
}

func newFindings(r *report.Report) *findings {
	return &findings{report: r, byCause: map[string]*report.Problem{}}
}

// about returns the problem that damage in the repository belongs to.
func (f *findings) about(err error) *report.Problem {
	found := diagnose(err)
	cause := found.Pack
	if cause == "" {
		cause = found.Message
	}
	return f.merge(cause, found)
}

func (f *findings) merge(cause string, found *report.Problem) *report.Problem {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byCause[cause] == nil {
		f.byCause[cause] = found
		f.report.Problems = append(f.report.Problems, found)
	}
	return f.byCause[cause]
}

func diagnose(err error) *report.Problem {
	var blob *repoadapter.BlobError
	if !errors.As(err, &blob) {
		return &report.Problem{Kind: report.Damage, Message: err.Error(), Repair: []string{check}}
	} else if blob.Pack == (repoadapter.ID{}) {
		return &report.Problem{Kind: report.Damage, Message: "the index lacks data that the snapshot needs", Repair: []string{repairIndex}}
	}
	p := &report.Problem{Kind: report.Damage, Pack: blob.Pack.String(), Message: fmt.Sprintf("pack %s: %v", blob.Pack, blob.Err)}
	switch {
	case errors.Is(err, backend.ErrArchived), errors.Is(err, fs.ErrPermission): // The pack may be sound, and a repair would drop it.
		p.Kind = report.Unreachable
	case errors.Is(err, backend.ErrNotFound):
		p.Repair, p.LastResort = []string{repairIndex}, repairSnapshots
	default:
		p.Repair, p.LastResort = []string{repairPacks + p.Pack}, repairSnapshots
	}
	return p
}

// blame notes that damage costs a file.
func (f *findings) blame(file report.File, err error) { f.affects(f.about(err), file) }

// mismatch notes that a file in the scratch directory is not as in the snapshot.
func (f *findings) mismatch(file report.File, message string) {
	f.affects(f.merge(message, &report.Problem{Kind: report.Mismatch, Message: message}), file)
}

func (f *findings) affects(p *report.Problem, file report.File) {
	f.mu.Lock()
	defer f.mu.Unlock()
	p.Files = append(p.Files, file)
}
