package session

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

func (s *checkingSink) checkComplete(t *testing.T) {
	t.Helper()
	slices.Sort(s.seen)
	if len(s.seen) != len(s.output) || len(slices.Compact(s.seen)) != len(s.output) {
		t.Errorf("of %d positions came %v", len(s.output), s.seen)
	}
}

func TestAnyAdviceDeliversEveryPositionOnce(t *testing.T) {
	t.Parallel()
	repo := scatteredRepo(t, rand.New(rand.NewPCG(1, 2)))
	server := httptest.NewServer(slownet.New(repo.Dir, slownet.Model{Latency: 30 * time.Millisecond}))
	t.Cleanup(server.Close)
	for seed := range uint64(16) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			rng := rand.New(rand.NewPCG(seed, 5))
			o := Options{Repository: "rest:" + server.URL, Tuning: Tuning{Memory: 1 << (19 + rng.IntN(6))}}
			o.Location = location.Options{Extended: map[string]string{"rest.connections": fmt.Sprint(3 + rng.IntN(8))}}
			if seed%4 > 1 {
				o.Tuning.StageDir, o.Tuning.StageSize = t.TempDir(), 1<<20
			}
			s, ix := open(t, o)
			blobs := slices.Collect(ix.DataBlobs())
			slices.SortFunc(blobs, func(a, b repoadapter.Blob) int { return strings.Compare(ix.ID(a).String(), ix.ID(b).String()) })
			testrepo.Must(t, s.Transfer(t.Context(), blobs[:10], PlanOptions{}, &checkingSink{index: ix, output: blobs, bad: spoilt(ix)}))
			sink := &checkingSink{index: ix, bad: spoilt(ix)}
			for range 100 {
				sink.output = append(sink.output, blobs[rng.IntN(len(blobs))])
			}
			p, err := s.Plan(sink.output, PlanOptions{Order: planner.Order(seed % 2)})
			testrepo.Must(t, err)
			testrepo.Must(t, engine.Run(t.Context(), engine.Job{
				Repo: s.Repo, Index: ix, Recipe: p.Recipe, Schedule: p.Schedule, Order: p.order, Memory: p.memory, Arena: s.Arena, Stage: p.stage,
				InFlight: 12, ReadAhead: 2 << 20, Draining: func() {}, Damaged: func(*repoadapter.BlobError) {},
				Advise: func() engine.Advice {
					return engine.Advice{Cut: planner.Cut{MaxGap: 1 << rng.IntN(21), MaxRead: 1 << (16 + rng.IntN(8))}, Rationed: rng.IntN(2) == 0}
				},
			}, sink))
			sink.checkComplete(t)
		})
	}
}

func spoilt(ix *repoadapter.Index) repoadapter.Blob { return ix.Data(sha256.Sum256([]byte("spoilt"))) }

// The limit shows only when the data is asked for, after the plan was made for a server without one.
func TestALimitThatShowsLateJoinsTheRemainingReads(t *testing.T) {
	t.Parallel()
	const packs, chunks, gap = 3, 100, 150_000
	repo := testrepo.New(t)
	var wanted []repoadapter.ID
	for pack := range packs {
		forger := repo.Forge(t)
		for i := range chunks {
			text := fmt.Appendf(nil, "chunk %d of pack %d", i, pack)
			wanted = append(wanted, sha256.Sum256(text))
			forger.Blob("data", text)
			forger.Blob("data", append(testrepo.Noise(byte(i), gap), byte(pack)))
		}
		forger.Commit()
	}
	for _, order := range []planner.Order{planner.AnyOrder, planner.Sequential} {
		server := slownet.New(repo.Dir, slownet.Model{RequestRate: 12})
		front := httptest.NewServer(server)
		t.Cleanup(front.Close)
		s, ix := open(t, Options{Repository: "rest:" + front.URL})
		sink := &checkingSink{index: ix, bad: repoadapter.NoBlob}
		for _, id := range wanted {
			sink.output = append(sink.output, ix.Data(id))
		}
		testrepo.Must(t, s.Transfer(t.Context(), sink.output, PlanOptions{Order: order}, sink))
		sink.checkComplete(t)
		// restic would read each pack from its first chunk to its last.
		if counts := server.Counts(); counts.PackReads > chunks/2 || counts.PackBytes > packs*chunks*(gap+200) {
			t.Errorf("order %d: %d reads were planned, and the server saw %+v", order, s.Stats().DataRequests, counts)
		}
	}
}
