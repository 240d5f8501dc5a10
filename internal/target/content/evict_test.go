//go:build unix

package content

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAStretchIsPassedOnWhenItsLastByteIsWritten(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		f := &File{output: &output{}}
		var pending [][2]int64
		for range 1 + random.IntN(20) {
			length := 1 + random.Int64N(3*stretchSize/2)
			pending, f.Size = append(pending, [2]int64{f.Size, length}), f.Size+length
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
		if want := int(f.Size / stretchSize); len(passed) != want {
			t.Fatalf("%d stretches were passed on, want %d", len(passed), want)
		}
	}
}
