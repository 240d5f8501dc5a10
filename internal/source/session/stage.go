package session

import (
	"errors"
	"fmt"

	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

func (s *Session) openStage() (err error) {
	if s.Tuning.StageDir == "" {
		return nil
	}
	s.Stage, err = ssd.Open(ssd.Options{
		Dir: s.Tuning.StageDir, Size: s.Tuning.StageSize, Rule: s.Tuning.StageRule, Repository: s.Repo.ID(), Warn: s.Reporter.Warn,
	})
	if errors.Is(err, ssd.ErrSize) {
		return fmt.Errorf("%w; pass --stage-size", err)
	} else if err == nil || errors.Is(err, ssd.ErrForeign) {
		return err
	}
	s.Reporter.Warn(fmt.Sprintf("going on without the stage: %v", err))
	return nil
}

// rangeGap is short enough to be bridged on any slow link, so chunks this close are not scattered.
const rangeGap = 64 << 10

// Wants describes a recipe's chunks to the stage.
func (s *Session) Wants(ix *repoadapter.Index, r *repoadapter.Recipe) ([]ssd.Want, error) {
	runs, err := planner.Plan(&r.Recipe, planner.Options{PackOrder: true, MaxGap: rangeGap})
	if err != nil {
		return nil, err
	}
	wants := make([]ssd.Want, len(r.Chunks))
	for run := range runs.Reads() {
		for _, d := range run.Deliveries {
			id := s.Repo.Blind(ix.ID(r.Blobs[d.Chunk]))
			wants[d.Chunk] = ssd.Want{ID: id, Stored: r.Chunks[d.Chunk].Stored, Refs: uint32(len(d.Now)), Run: run.Length}
		}
	}
	return wants, nil
}
