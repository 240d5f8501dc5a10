// Package simulator counts what restoring a recipe in order would read under
// each cache policy. It runs the code that plans real restores, and reads no data.
package simulator

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/cache"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// Mode says what one read fetches.
type Mode string

const (
	// Container reads whole containers, as the papers do.
	Container Mode = "container"
	// Ranged reads only the ranges that a load needs, as a real restore does.
	Ranged Mode = "ranged"
)

// FixOpt names the best fixed shape of ALACC, found by trying them all. Only the
// simulator has it.
const FixOpt = "fix-opt"

// Options choose the runs of a simulation: each policy at each budget.
type Options struct {
	Mode            Mode
	Policies        []string // of Policies
	Budgets         []int64  // bytes of memory
	MaxGap, MaxRead uint32   // as in planner.Options, for Ranged
}

// Policies names all that can be simulated.
func Policies() []string { return append(planner.Policies(), FixOpt) }

// Validate reports an unknown mode or policy.
func (o Options) Validate() error {
	if o.Mode != Container && o.Mode != Ranged {
		return fmt.Errorf("unknown mode %q: choose %s or %s", o.Mode, Container, Ranged)
	}
	known := Policies()
	for _, name := range o.Policies {
		if !slices.Contains(known, name) {
			return fmt.Errorf("unknown policy %q: choose from %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

// Run simulates r. It looks at ctx between runs of a policy.
func Run(ctx context.Context, r *recipe.Recipe, o Options) (*Report, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	s := simulation{r, o}
	report, err := s.describe()
	if err != nil {
		return nil, err
	}
	for _, memory := range o.Budgets {
		least, err := leastLoads(ctx, r, memory)
		if err != nil {
			return nil, err
		}
		for _, name := range o.Policies {
			result, err := s.run(ctx, name, memory)
			if err != nil {
				return nil, err
			}
			result.LeastReads = max(least, report.LowerBound.Reads)
			report.add(result)
		}
	}
	return report, nil
}

type simulation struct {
	recipe *recipe.Recipe
	Options
}

func (s simulation) plannerOptions(order planner.Order, memory int64) planner.Options {
	return planner.Options{Order: order, Memory: memory, MaxGap: s.MaxGap, MaxRead: s.MaxRead}
}

// describe returns a report with no results yet.
func (s simulation) describe() (*Report, error) {
	once, err := planner.Plan(s.recipe, s.plannerOptions(planner.AnyOrder, 0))
	if err != nil {
		return nil, err
	}
	report := &Report{
		Version:       reportVersion,
		Mode:          s.Mode,
		Chunks:        len(s.recipe.Refs),
		ContainerSize: cache.ContainerSize(s.recipe),
		Results:       []Result{},
	}
	for _, ref := range s.recipe.Refs {
		report.OutputBytes += int64(s.recipe.Chunks[ref].Size)
	}
	report.Fragmentation = fragmentation(s.recipe, report.ContainerSize)
	if s.Mode == Ranged {
		report.MaxGap, report.MaxRead = s.MaxGap, s.MaxRead
		report.LowerBound = Cost{once.Totals().Requests, once.Totals().NeededBytes}
		return report, nil
	}
	needed := make([]bool, len(s.recipe.Containers))
	for _, c := range s.recipe.Chunks {
		if !needed[c.Container] {
			needed[c.Container] = true
			report.LowerBound.add(s.recipe.Containers[c.Container])
		}
	}
	return report, nil
}

// fragmentation returns the mean number of containers that hold one container's
// worth of the output. That is counted in stored bytes, so that compression does
// not pass for fragmentation.
func fragmentation(r *recipe.Recipe, containerSize int64) float64 {
	seenIn := make([]int, len(r.Containers))
	stretches, containers, room := 0, 0, int64(-1)
	for _, ref := range r.Refs {
		c := r.Chunks[ref]
		if int64(c.Stored) > room {
			stretches, room = stretches+1, containerSize
		}
		room -= int64(c.Stored)
		if seenIn[c.Container] != stretches {
			seenIn[c.Container] = stretches
			containers++
		}
	}
	return ratio(float64(containers), float64(stretches))
}

func (s simulation) run(ctx context.Context, name string, memory int64) (Result, error) {
	if name == FixOpt {
		return s.bestShape(ctx, memory)
	}
	policy, err := cache.Lookup(name)
	if err != nil {
		return Result{}, err
	}
	return s.measure(ctx, name, policy, memory)
}

func (s simulation) measure(ctx context.Context, name string, policy cache.Policy, memory int64) (Result, error) {
	if err := ctx.Err(); err != nil {
		return Result{}, err
	}
	result, start := Result{Policy: name, Memory: memory}, time.Now()
	if s.Mode == Container {
		for p, load := range policy(s.recipe, memory) {
			if load == uint32(p) {
				result.add(s.recipe.Containers[s.recipe.Chunks[s.recipe.Refs[p]].Container])
			}
		}
	} else {
		if name == cache.Default {
			policy = nil // the planner lets it decide on ranges
		}
		schedule, err := planner.PlanWith(s.recipe, s.plannerOptions(planner.Stream, memory), policy)
		if err != nil {
			return Result{}, err
		}
		result.Cost = Cost{schedule.Totals().Requests, schedule.Totals().Bytes}
	}
	result.elapsed = time.Since(start)
	return result, nil
}

// bestShape tries every fixed shape, and returns the one with the fewest reads.
func (s simulation) bestShape(ctx context.Context, memory int64) (Result, error) {
	shapes := cache.Shapes(s.recipe, memory)
	results := make([]Result, len(shapes))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, shape := range shapes {
		group.Go(func() (err error) {
			results[i], err = s.measure(ctx, FixOpt, shape.Loads, memory)
			results[i].Shape = &shape
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return Result{}, err
	}
	return slices.MinFunc(results, func(x, y Result) int { return x.compare(y.Cost) }), nil
}
