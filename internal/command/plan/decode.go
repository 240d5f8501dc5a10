package plan

import (
	"context"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// decodedPerCore is enough to keep a core's hash lanes as full as a long run does.
const decodedPerCore = 64 << 20

// replay is a stage that holds the probe's chunks, and a sink that drops them.
type replay [][]byte

func (r replay) Read(chunk int, dst []byte) error {
	copy(dst, r[chunk])
	return nil
}

func (replay) Drop(int)                         {}
func (replay) Admits(int) bool                  { return false }
func (replay) Offer(int, []byte)                {}
func (replay) Spill(int, []byte)                {}
func (replay) Put(uint32, []byte) error         { return nil }
func (replay) Lose(_ uint32, cause error) error { return cause }

// probeDecoding runs the engine on the chunks that have come, several times over, and returns seconds for a stored byte.
func (j *job) probeDecoding(ctx context.Context, pieces []*piece) (float64, error) {
	r, chunks, stored := j.repeat(pieces)
	if stored == 0 { // A link that slow leaves the cores idle.
		return 0, nil
	}
	s := j.session
	schedule, err := s.Schedule(r, planner.Options{Staged: func(uint32) bool { return true }})
	if err != nil {
		return 0, err
	}
	seconds, err := medianTime(func() error {
		return engine.Run(ctx, engine.Job{
			Repo: s.Repo, Index: j.index, Recipe: r, Schedule: schedule, Stage: chunks, Arena: s.Arena,
			Memory: engine.Split(s.Tuning.Memory, planner.AnyOrder, &r.Recipe), InFlight: s.Link.Profile().MaxInFlight,
			Draining: func() {}, Damaged: func(*repoadapter.BlobError) {},
		}, chunks)
	})
	return seconds / float64(stored), err
}

// repeat makes a recipe in which each round of the sample poses as other chunks.
func (j *job) repeat(pieces []*piece) (r *repoadapter.Recipe, chunks replay, stored int64) {
	r = &repoadapter.Recipe{}
	for plain := int64(0); plain < decodedPerCore*int64(machine.Cores()) && stored < j.work.stored; {
		for _, p := range pieces {
			container := uint32(len(r.Packs))
			r.Packs, r.Containers = append(r.Packs, j.recipe.Packs[p.container]), append(r.Containers, j.recipe.Containers[p.container])
			for _, number := range p.chunks {
				c := j.recipe.Chunks[number]
				if at := c.Offset - p.offset; int(at+c.Stored) <= len(p.data) {
					c.Container, chunks = container, append(chunks, p.data[at:at+c.Stored])
					r.Refs, r.Chunks = append(r.Refs, uint32(len(r.Chunks))), append(r.Chunks, c)
					r.Blobs, r.Compressed = append(r.Blobs, j.recipe.Blobs[number]), append(r.Compressed, j.recipe.Compressed[number])
					plain, stored = plain+int64(c.Size), stored+int64(c.Stored)
				}
			}
		}
		if stored == 0 || len(chunks) > maxReplayed {
			break
		}
	}
	return r, chunks, stored
}

// maxReplayed bounds the work where chunks are tiny.
const maxReplayed = 50_000
