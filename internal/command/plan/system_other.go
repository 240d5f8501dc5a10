//go:build !unix

package plan

import "errors"

func cpuSeconds() float64                        { return 0 }
func sameDevice(_, _ string) bool                { return false }
func freeSpace(string) *int64                    { return nil }
func measureWriting(string, int64, *Costs) error { return errors.ErrUnsupported }
