package bypass

import (
	"testing"
	"time"
)

// costs are nanoseconds a byte, by way.
type costs [2]float64

// spend writes 4 GiB, and returns the share of the time that went to each way.
func spend(p *pace, c costs) (share [2]float64) {
	const chunk = 1 << 20
	for range 4 << 10 {
		w := p.choose()
		share[w] += c[w] * chunk
		p.record(w, chunk, time.Duration(c[w]*chunk))
	}
	total := share[cached] + share[direct]
	return [2]float64{share[cached] / total, share[direct] / total}
}

func TestLittleTimeGoesToTheSlowerWay(t *testing.T) {
	for name, c := range map[string]struct {
		costs  costs
		slower way
	}{
		"a slow page cache":      {costs{2, 0.3}, cached},
		"a still slower disk":    {costs{2, 10}, direct},
		"a disk that is jammed":  {costs{2, 100}, direct},
		"two ways nearly as bad": {costs{1.1, 1}, cached},
	} {
		var p pace
		if first, later := spend(&p, c.costs)[c.slower], spend(&p, c.costs)[c.slower]; first > 0.1 || later > 0.04 {
			t.Errorf("%s: %.0f%% of the time went to the slower way, and later %.0f%%", name, 100*first, 100*later)
		}
	}
}

func TestAQuickPageCacheIsNeverLeft(t *testing.T) {
	if share := spend(&pace{}, costs{0.2, 0.1})[direct]; share != 0 {
		t.Errorf("%.0f%% of the time went to the disk", 100*share)
	}
}

func TestThePaceFollowsAChange(t *testing.T) {
	var p pace
	for i, phase := range []struct {
		costs  costs
		faster way
	}{{costs{0.2, 0.5}, cached}, {costs{2, 0.5}, direct}, {costs{2, 5}, cached}, {costs{2, 1}, direct}, {costs{0.3, 1}, cached}} {
		spend(&p, phase.costs)
		if share := spend(&p, phase.costs)[phase.faster]; share < 0.9 {
			t.Errorf("phase %d: only %.0f%% of the time went to the faster way", i, 100*share)
		}
	}
}

func TestAHiccupDoesNotCostTheLead(t *testing.T) {
	var p pace
	spend(&p, costs{2.5, 1})
	for p.choose() != direct {
		p.record(cached, 1<<20, 2500*time.Microsecond)
	}
	for range 2 {
		p.record(direct, 1<<20, 2*round)
	}
	if p.faster != direct {
		t.Errorf("after two slow writes the rates are %v", p.rates)
	}
}
