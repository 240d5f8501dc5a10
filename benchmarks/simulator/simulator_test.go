package simulator_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/benchmarks/simulator"
	"github.com/restic-rush/restic-rush/benchmarks/trace"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

const mib = 1 << 20

// alternating writes a0 b0 | c0 a1 | b1 c1, with chunks of 1 MiB in containers of 2.
func alternating() *recipe.Recipe {
	r := &recipe.Recipe{Containers: []uint32{2 * mib, 2 * mib, 2 * mib}}
	for i := range uint32(6) {
		r.Chunks = append(r.Chunks, recipe.Chunk{Container: i % 3, Offset: i / 3 * mib, Stored: mib, Size: mib})
		r.Refs = append(r.Refs, i)
	}
	return r
}

func run(t *testing.T, r *recipe.Recipe, o simulator.Options) *simulator.Report {
	t.Helper()
	report, err := simulator.Run(t.Context(), r, o)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func table(t *testing.T, report *simulator.Report) string {
	t.Helper()
	for i := range report.Results {
		report.Results[i].SecondsPerGiB = 0.0015
	}
	var text strings.Builder
	if err := report.WriteTable(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestWorkedExample(t *testing.T) {
	// Forward assembly misses b1. Fixed ALACC has a1 and b1 in its cache at c0, and no room for c1.
	o := simulator.Options{Mode: simulator.Container, Policies: []string{"adaptive", "faa", simulator.FixOpt}, Budgets: []int64{4 * mib}}
	want := `output: 6.000 MiB in 6 chunks
fragmentation level: 2.00, with containers of 2.000 MiB
reads: whole containers

policy          memory     reads  bytes      over bound  MiB/read  ms/GiB
lower bound     -          3      6.000 MiB  +0.0%       2.00      -
adaptive        4.000 MiB  3      6.000 MiB  +0.0%       2.00      1.5
faa             4.000 MiB  4      8.000 MiB  +33.3%      1.50      1.5
fix-opt 1/1/12  4.000 MiB  4      8.000 MiB  +33.3%      1.50      1.5
`
	if diff := cmp.Diff(want, table(t, run(t, alternating(), o))); diff != "" {
		t.Error(diff)
	}
	o.Mode = simulator.Ranged
	if got := run(t, alternating(), o).Results[1].Cost; got != (simulator.Cost{Reads: 4, Bytes: 6 * mib}) {
		t.Errorf("faa with ranges: got %+v", got)
	}
}

func TestEachBudgetHasItsBound(t *testing.T) {
	// Three chunks would have to wait before a1. With room for one, two containers are read again.
	o := simulator.Options{Mode: simulator.Container, Policies: []string{"adaptive"}, Budgets: []int64{mib, 4 * mib}}
	want := `
lower bound  -          3      6.000 MiB   +0.0%       2.00      -
lower bound  1.000 MiB  5      -           +0.0%       1.20      -
adaptive     1.000 MiB  6      12.000 MiB  +20.0%      1.00      1.5
adaptive     4.000 MiB  3      6.000 MiB   +0.0%       2.00      1.5
`
	if got := table(t, run(t, alternating(), o)); !strings.HasSuffix(got, want) {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestAnEmptyOutputHasFiniteFigures(t *testing.T) {
	o := simulator.Options{Mode: simulator.Ranged, Policies: append(planner.Policies(), simulator.FixOpt), Budgets: []int64{0, 16}}
	if _, err := json.Marshal(run(t, &recipe.Recipe{}, o)); err != nil {
		t.Error(err)
	}
}

func TestRunStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	o := simulator.Options{Mode: simulator.Container, Policies: []string{simulator.FixOpt}, Budgets: []int64{mib}}
	if _, err := simulator.Run(ctx, alternating(), o); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAdaptiveReadsNoMoreThanAnyOtherPolicy(t *testing.T) {
	tree, random := fstest.MapFS{}, rand.NewChaCha8([32]byte{})
	for i := range 600 {
		data := make([]byte, random.Uint64()%100_000)
		_, _ = random.Read(data)
		tree[fmt.Sprint(i)] = &fstest.MapFile{Data: data}
	}
	for _, churn := range []trace.Churn{trace.LowChurn, trace.HighChurn} {
		versions, err := trace.History([]fs.FS{tree}, 6, churn, 1)
		if err != nil {
			t.Fatal(err)
		}
		for _, mode := range []simulator.Mode{simulator.Container, simulator.Ranged} {
			for _, memory := range []int64{8 * mib, 16 * mib} {
				o := simulator.Options{Mode: mode, Policies: append(planner.Policies(), simulator.FixOpt), Budgets: []int64{memory}, MaxGap: mib}
				report := run(t, versions[5], o)
				for _, result := range report.Results {
					if result.Reads < report.Results[0].Reads || result.Reads < result.LeastReads || result.Bytes < report.LowerBound.Bytes {
						t.Errorf("%s reads too little under churn %v:\n%s", result.Policy, churn, table(t, report))
					}
				}
			}
		}
	}
}

func TestMemorySplit(t *testing.T) {
	r := alternating()
	r.Refs = []uint32{0, 1, 4, 2, 5, 3} // a0 b0 b1 c0 c1 a1
	s, err := planner.Plan(r, planner.Options{Order: planner.Stream, Memory: 3 * mib})
	if err != nil {
		t.Fatal(err)
	}
	// a1 waits in the cache until it is within 3 MiB of being written.
	want := []simulator.Split{{Assembly: mib, Cache: mib}, {Output: 2 * mib, Assembly: mib, Cache: mib}, {Output: 4 * mib, Assembly: 2 * mib}}
	if diff := cmp.Diff(want, simulator.MemorySplit(r, s, 3*mib, 3)); diff != "" {
		t.Error(diff)
	}
}
