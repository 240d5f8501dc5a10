//go:build unix

package restore

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestAStretchIsPassedOnWhenItsLastByteIsWritten(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		f := &file{output: &output{}}
		var pending [][2]int64
		for range 1 + random.IntN(20) {
			length := 1 + random.Int64N(3*stretchSize/2)
			pending, f.size = append(pending, [2]int64{f.size, length}), f.size+length
		}
		random.Shuffle(len(pending), func(i, j int) { pending[i], pending[j] = pending[j], pending[i] })
		e, passed := eviction{full: make(chan stretch, queuedStretches)}, map[int64]bool{}
		for ; len(pending) > 0; pending = pending[1:] {
			for e.count(f, pending[0][0], pending[0][1]); len(e.full) > 0; {
				s := <-e.full
				if passed[s.offset] || slices.ContainsFunc(pending[1:], func(w [2]int64) bool { return w[0] < s.offset+stretchSize && w[0]+w[1] > s.offset }) {
					t.Fatalf("the stretch at %d was passed on twice or too soon", s.offset)
				}
				passed[s.offset] = true
			}
		}
		if want := int(f.size / stretchSize); len(passed) != want {
			t.Fatalf("%d stretches were passed on, want %d", len(passed), want)
		}
	}
}

func TestARestoreLargerThanTheWriteCacheIsExact(t *testing.T) {
	t.Parallel()
	image := strings.Repeat(noise(1, 9*mib), 8)
	source, _, j := backedUp(t, testrepo.Files{"a": image, "b": image[1000:]})
	j.writeCache = 1
	j.run(t)
	testrepo.AssertSameTree(t, j.Target, source)
}
