// Package stage is the work behind the stage commands: filling the stage from
// a snapshot, and comparing it with the repository's index.
package stage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

// errNoStage follows the session's warning, which gives the cause.
var errNoStage = errors.New("the stage cannot be opened; check --stage-dir")

// Warmed says what became of a snapshot's distinct chunks.
type Warmed struct {
	Needed  ssd.Tally `json:"needed"`
	Present ssd.Tally `json:"present"`
	Fetched ssd.Tally `json:"fetched"`
	LeftOut ssd.Tally `json:"left_out"`
	// Errors counts the paths that were reported as damaged in the repository.
	Errors int `json:"-"`
}

// Warm fetches and verifies those chunks of a selection that the stage lacks and will keep.
func Warm(ctx context.Context, s *session.Session, selection session.Selection) (w Warmed, err error) {
	if s.Stage == nil {
		return w, errNoStage
	}
	selected, err := s.Select(ctx, selection, catalog.Options{})
	if err != nil {
		return w, err
	}
	s.Reporter.Phase(progress.Transfer, 0)
	run := &warming{session: s, met: scratch.NewTable[repoadapter.Blob, uint8](s.Scratch), lost: map[repoadapter.Blob]error{}}
	for _, problem := range selected.Problems {
		run.report(problem.Path, problem.Err)
	}
	for window, err := range selected.Windows(ctx) {
		if err == nil {
			err = run.fetch(ctx, window)
		}
		if err != nil {
			return run.Warmed, err
		}
		run.reportDamage(window)
	}
	w = run.Warmed
	w.LeftOut = ssd.Tally{
		Chunks: w.Needed.Chunks - w.Present.Chunks - w.Fetched.Chunks,
		Bytes:  w.Needed.Bytes - w.Present.Bytes - w.Fetched.Bytes,
	}
	return w, nil
}

type warming struct {
	Warmed
	session *session.Session
	met     *scratch.Table[repoadapter.Blob, uint8] // in an earlier window
	lost    map[repoadapter.Blob]error
}

func (w *warming) fetch(ctx context.Context, window *catalog.Window) error {
	s := w.session
	content := slices.DeleteFunc(window.Content(), func(b repoadapter.Blob) bool { return w.met.Get(b) != 0 })
	plan, err := s.Plan(content, session.PlanOptions{})
	if err != nil {
		return err
	}
	defer plan.Staged.Close()
	// The output becomes each admitted chunk, once. Chunks keep their numbers, which the stage knows them by.
	r := plan.Recipe
	r.Refs = r.Refs[:0]
	counters := s.Reporter.Counters()
	for i, chunk := range r.Chunks {
		if w.Needed.Add(chunk.Stored); window.NeededLater(r.Blobs[i]) {
			w.met.Set(r.Blobs[i], 1)
		}
		if plan.Staged.Has(i) {
			w.Present.Add(chunk.Stored)
		} else if plan.Staged.Admits(i) {
			counters.BytesTotal.Add(uint64(chunk.Stored))
			r.Refs = append(r.Refs, uint32(i))
		}
	}
	if err := s.Reschedule(plan, planner.Options{Staged: plan.Served}); err != nil {
		return err
	}
	if err := s.Run(ctx, plan, &checker{recipe: r, batch: plan.Staged, counters: counters, lost: w.lost}); err != nil {
		return err
	}
	added, err := plan.Staged.Flush()
	w.Fetched = ssd.Tally{Chunks: w.Fetched.Chunks + added.Chunks, Bytes: w.Fetched.Bytes + added.Bytes}
	return err
}

// checker is a sink that keeps nothing: the engine has verified and staged what reaches it.
type checker struct {
	recipe   *repoadapter.Recipe
	batch    *ssd.Batch
	counters *progress.Counters

	mu   sync.Mutex
	lost map[repoadapter.Blob]error
}

func (c *checker) Put(position uint32, _ []byte) error {
	c.counters.BytesDone.Add(uint64(c.recipe.Chunks[c.recipe.Refs[position]].Stored))
	return c.batch.Err() // there is no point in fetching what cannot be kept
}

func (c *checker) Lose(position uint32, cause error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lost[c.recipe.Blobs[c.recipe.Refs[position]]] = cause
	return nil
}

func (w *warming) report(path string, err error) {
	w.session.Reporter.Error(path, fmt.Errorf("cannot be staged: %w", err))
	w.Errors++
}

func (w *warming) reportDamage(window *catalog.Window) {
	for dir, entry := range window.All() {
		node := entry.Node
		if node.Type != repoadapter.File {
			continue
		}
		if node.Extra.Missing != nil {
			w.report(dir.Join(node.Name), node.Extra.Missing)
		} else if i := slices.IndexFunc(node.Content, func(b repoadapter.Blob) bool { return w.lost[b] != nil }); i >= 0 {
			w.report(dir.Join(node.Name), w.lost[node.Content[i]])
		}
	}
}
