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
	c, err := s.Walk(ctx, selection, session.WalkOptions{})
	if err != nil {
		return w, err
	}
	plan, err := s.Plan(c.Content(), session.PlanOptions{})
	if err != nil {
		return w, err
	}
	// The output becomes each admitted chunk, once. Chunks keep their numbers, which the stage knows them by.
	r := plan.Recipe
	r.Refs = r.Refs[:0]
	var admitted ssd.Tally
	for i, chunk := range r.Chunks {
		w.Needed.Add(chunk.Stored)
		if plan.Staged.Has(i) {
			w.Present.Add(chunk.Stored)
		} else if plan.Staged.Admits(i) {
			admitted.Add(chunk.Stored)
			r.Refs = append(r.Refs, uint32(i))
		}
	}
	if plan.Schedule, err = s.Schedule(&r.Recipe, planner.Options{}); err != nil {
		return w, err
	}
	s.Reporter.Phase(progress.Transfer, 0)
	sink := &checker{recipe: r, batch: plan.Staged, counters: s.Reporter.Counters(), lost: map[repoadapter.Blob]error{}}
	sink.counters.BytesTotal.Store(uint64(admitted.Bytes))
	if err := s.Run(ctx, plan, sink); err != nil {
		return w, err
	}
	if w.Fetched, err = plan.Staged.Flush(); err != nil {
		return w, err
	}
	w.LeftOut = ssd.Tally{
		Chunks: w.Needed.Chunks - w.Present.Chunks - w.Fetched.Chunks,
		Bytes:  w.Needed.Bytes - w.Present.Bytes - w.Fetched.Bytes,
	}
	w.Errors = reportDamage(s.Reporter, c, sink.lost)
	return w, nil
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

func reportDamage(reporter progress.Reporter, c *catalog.Catalog, lost map[repoadapter.Blob]error) (count int) {
	report := func(path string, err error) {
		reporter.Error(path, fmt.Errorf("cannot be staged: %w", err))
		count++
	}
	for _, problem := range c.Problems {
		report(problem.Path, problem.Err)
	}
	for dir, entry := range c.Root.All() {
		node := entry.Node
		if node.Type != repoadapter.File {
			continue
		}
		if node.Extra.Missing != nil {
			report(dir.Join(node.Name), node.Extra.Missing)
		} else if i := slices.IndexFunc(node.Content, func(b repoadapter.Blob) bool { return lost[b] != nil }); i >= 0 {
			report(dir.Join(node.Name), lost[node.Content[i]])
		}
	}
	return count
}
