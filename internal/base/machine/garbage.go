package machine

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	garbageAllowance = 24 << 20
	leastGCPercent   = 10
	usualGCPercent   = 100
)

// LimitGarbage keeps a large heap from doubling between collections, unless GOGC is set.
// Nearly all that a restore holds lives to its end, so that room would only fill with garbage.
func LimitGarbage() {
	if os.Getenv("GOGC") == "" {
		retuneCollector(0)
	}
}

// retuneCollector runs again after each collection.
func retuneCollector(int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*int), retuneCollector, 0)
}

func gcPercent(live uint64) int {
	return int(min(max(100*garbageAllowance/(live+1), leastGCPercent), usualGCPercent))
}
