//go:build !linux

package trial

import "runtime"

func resetOwnPeak() {}

func watchPeak(int) (finish func(reported int64) int64) {
	return func(reported int64) int64 { return reported }
}

func machineCPU() float64 { return 0 }

func machineCores() int { return runtime.NumCPU() }
