//go:build unix

package share

import (
	"testing"

	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
)

func TestReceiptsMustAccountForEveryChange(t *testing.T) {
	for name, c := range map[string]struct {
		times [][3]int64 // seen, opened, closed
		left  int64      // 0 if they do not vouch
	}{
		"one after another":            {[][3]int64{{5, 5, 9}, {1, 1, 5}}, 9},
		"together":                     {[][3]int64{{1, 1, 9}, {2, 3, 4}, {7, 8, 8}}, 9},
		"nothing to write":             {[][3]int64{{3, 3, 3}, {3, 3, 3}}, 3},
		"a change between two":         {[][3]int64{{1, 1, 5}, {6, 6, 9}}, 0},
		"a change that a reader saw":   {[][3]int64{{1, 1, 5}, {6, 6, 6}}, 0},
		"a change after the comparing": {[][3]int64{{1, 2, 5}, {5, 5, 9}}, 0},
	} {
		a, lot := &Allotter{receipts: map[Spot]Receipt{}}, Lot{}
		for i, times := range c.times {
			spot := Spot{From: int64(i) * shard.Alignment}
			a.receipts[spot], lot.Parts = Receipt{spot, 7, times[0], times[1], times[2]}, append(lot.Parts, shard.Part{From: spot.From})
		}
		if _, left, vouched := a.Left(lot); vouched != (c.left != 0) || left.Nsec != c.left {
			t.Errorf("%s: vouched %v, for the time %v", name, vouched, left)
		}
	}
}
