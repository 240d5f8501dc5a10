package machine

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestLargeHeapsGetLessRoomForGarbage(t *testing.T) {
	t.Setenv("GOGC", "")
	LimitGarbage()
	awaitPercent := func(want uint64) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for range 1000 {
			runtime.GC()
			if metrics.Read(percent); percent[0].Value.Uint64() == want {
				return
			}
			time.Sleep(10 * time.Millisecond)
		}
		t.Fatalf("the collector's percentage is %d, want %d", percent[0].Value.Uint64(), want)
	}
	held := make([]byte, 256<<20)
	awaitPercent(leastGCPercent)
	runtime.KeepAlive(held)
	awaitPercent(usualGCPercent)
}
