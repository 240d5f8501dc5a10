package machine

import (
	"runtime"
	"testing"
)

func TestSpareThreadsAreNotCores(t *testing.T) {
	cores := Cores()
	expect := func(threads int) {
		t.Helper()
		if Cores() != cores || runtime.GOMAXPROCS(0) != threads {
			t.Errorf("%d cores and %d threads, want %d and %d", Cores(), runtime.GOMAXPROCS(0), cores, threads)
		}
	}
	first, second := SpareThreads(), SpareThreads()
	expect(2 * cores)
	first()
	expect(2 * cores)
	second()
	expect(cores)
}
