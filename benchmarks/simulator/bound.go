package simulator

import (
	"context"
	"math"

	"github.com/restic-rush/restic-rush/cache"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

const (
	priceRounds = 600
	patience    = 20  // rounds without a better bound before the step is halved
	momentum    = 0.8 // the share of the last direction in the next
)

// leastLoads returns a count of container loads that no schedule within memory can get below.
//
// It is a Lagrangian bound. The output is cut into epochs. In place of the limit on
// memory, each byte that waits across a border pays that border's price, and the
// price of the whole budget is refunded. A schedule within the limit gets back at
// least what it pays, so at any prices the cheapest schedule costs no more than the
// fewest loads. Containers no longer compete, so it is found for each one alone.
// The prices then rise where memory is overdrawn, and fall where it is spare.
func leastLoads(ctx context.Context, r *recipe.Recipe, memory int64) (int64, error) {
	memory = max(memory, 0)
	var reached float64
	for p, load := range cache.Adaptive(r, memory, cache.Source{}) {
		if load == uint32(p) {
			reached++
		}
	}
	m := newMarket(r, memory)
	prices, direction := make([]float64, m.epochs), make([]float64, m.epochs)
	best, step, stale := 0.0, 1.0, 0
	for range priceRounds {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		cost, overdrawn := m.cheapest(prices)
		if stale++; cost > best {
			best, stale = cost, 0
		} else if stale == patience {
			step, stale = step/2, 0
		}
		var norm float64
		for border, bytes := range overdrawn {
			d := momentum*direction[border] + bytes
			if prices[border] == 0 {
				d = max(d, 0)
			}
			direction[border], norm = d, norm+d*d
		}
		if wholeLoads(best) >= reached || norm == 0 {
			break
		}
		for border, d := range direction {
			prices[border] = max(prices[border]+step*(reached-cost)*d/norm, 0)
		}
	}
	return int64(wholeLoads(best)), nil
}

// wholeLoads rounds a bound up, but not for what may be an error of rounding.
func wholeLoads(bound float64) float64 { return math.Ceil(bound * (1 - 1e-6)) }
