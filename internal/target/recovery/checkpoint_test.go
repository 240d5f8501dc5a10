//go:build unix

package recovery

import (
	"testing"
	"time"
)

func TestOnlyAFastRestoreNearItsEndGoesWithoutACheckpoint(t *testing.T) {
	t.Parallel()
	const gib = 1 << 30
	for name, c := range map[string]struct {
		before, now, total amount
		seconds            time.Duration
		want               bool
	}{
		"a large file, half done":    {amount{}, amount{10 * gib, 0}, amount{20 * gib, 1}, 10, true},
		"a larger file, just begun":  {amount{}, amount{10 * gib, 0}, amount{80 * gib, 1}, 10, false},
		"small files, a fifth done":  {amount{}, amount{100 * (1 << 20), 200_000}, amount{500 * (1 << 20), 1_000_000}, 10, true},
		"more of them":               {amount{}, amount{100 * (1 << 20), 200_000}, amount{gib, 2_000_000}, 10, false},
		"a slow link":                {amount{}, amount{100 * (1 << 20), 100}, amount{150 * (1 << 20), 150}, 10, false},
		"stalled before the end":     {amount{19 * gib, 0}, amount{19 * gib, 0}, amount{20 * gib, 1}, 10, false},
		"slow through a longer wait": {amount{}, amount{2 * gib, 0}, amount{2*gib + (1 << 20), 1}, 90, false},
	} {
		if got := endsSoon(c.before, c.now, c.total, c.seconds*time.Second); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
