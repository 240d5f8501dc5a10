package machine

import (
	"runtime"
	"sync"
)

var spare struct {
	sync.Mutex
	users int
	cores int // from before the first of them
}

// Cores is how many threads are worth keeping busy with computation.
func Cores() int {
	spare.Lock()
	defer spare.Unlock()
	if spare.users > 0 {
		return spare.cores
	}
	return runtime.GOMAXPROCS(0)
}

// SpareThreads lets twice as many threads as Cores run Go code, until release is called. Without them a
// thread that waits for a disk idles its core, and when it is back queues behind a whole time slice of computation.
func SpareThreads() (release func()) {
	spare.Lock()
	defer spare.Unlock()
	if spare.users++; spare.users == 1 {
		spare.cores = runtime.GOMAXPROCS(2 * runtime.GOMAXPROCS(0))
	}
	return func() {
		spare.Lock()
		defer spare.Unlock()
		if spare.users--; spare.users == 0 {
			runtime.GOMAXPROCS(spare.cores)
		}
	}
}
