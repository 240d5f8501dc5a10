package planner_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// packed stores n chunks of about 4 KiB in 16 MiB packs, and uses them in order.
// Each lands up to disorder places from its turn.
func packed(n, disorder int) *recipe.Recipe {
	rng := rand.New(rand.NewPCG(1, 2))
	r := &recipe.Recipe{Containers: []uint32{0}, Chunks: make([]recipe.Chunk, n), Refs: make([]uint32, n)}
	for i := range n {
		last := len(r.Containers) - 1
		stored := 100 + rng.Uint32N(8000)
		r.Chunks[i] = recipe.Chunk{Container: uint32(last), Offset: r.Containers[last], Stored: stored, Size: 2 * stored}
		if r.Containers[last] += stored; r.Containers[last] >= 16<<20 {
			r.Containers = append(r.Containers, 0)
		}
		r.Refs[i] = uint32(i)
		j := i - rng.IntN(min(i, disorder)+1)
		r.Chunks[i], r.Chunks[j] = r.Chunks[j], r.Chunks[i]
	}
	return r
}

var workloads = []struct {
	name string
	make func(positions int) *recipe.Recipe
}{
	{"fresh", func(n int) *recipe.Recipe { return packed(n, 8) }},
	{"scattered", func(n int) *recipe.Recipe { return packed(n, n) }},
	{"one-hot-chunk", func(n int) *recipe.Recipe {
		r := packed(n/10, 8)
		r.Refs = make([]uint32, n)
		for chunk := range r.Chunks {
			r.Refs[10*chunk] = uint32(chunk)
		}
		return r
	}},
}

func benchmarkPlan(b *testing.B, r *recipe.Recipe, o planner.Options) {
	b.Helper()
	o.MaxGap, o.MaxRead = 256<<10, 4<<20
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	var requests int64
	for b.Loop() {
		schedule, err := planner.Plan(r, o)
		if err != nil {
			b.Fatal(err)
		}
		requests += schedule.Totals().Requests
	}
	runtime.ReadMemStats(&after)
	positions := float64(b.N * len(r.Refs))
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/positions, "ns/position")
	b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc)/positions, "B/position")
	b.ReportMetric(float64(requests)/positions, "requests/position")
}

// BenchmarkPlan shows how planning grows: in ns/position, which rises with requests/position and with cache misses.
func BenchmarkPlan(b *testing.B) {
	for _, w := range workloads {
		for _, n := range []int{100_000, 1_000_000, 10_000_000} {
			r := w.make(n)
			b.Run(fmt.Sprintf("%s/%d/any", w.name, n), func(b *testing.B) { benchmarkPlan(b, r, planner.Options{}) })
			for order, name := range []string{planner.Sequential: "sequential", planner.Stream: "stream"}[planner.Sequential:] {
				for _, memory := range []int64{0, 1 << 20, 256 << 20} {
					b.Run(fmt.Sprintf("%s/%d/%s/%dM", w.name, n, name, memory>>20), func(b *testing.B) {
						benchmarkPlan(b, r, planner.Options{Order: planner.Sequential + planner.Order(order), Memory: memory})
					})
				}
			}
		}
	}
}

func BenchmarkPolicies(b *testing.B) {
	r := packed(100_000, 10_000)
	for _, policy := range planner.Policies() {
		b.Run(policy, func(b *testing.B) {
			benchmarkPlan(b, r, planner.Options{Order: planner.Stream, Policy: policy, Memory: 128 << 20})
		})
	}
}
