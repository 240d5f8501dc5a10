package main

import (
	"fmt"
	"testing"
)

func TestTheCutIsEvenAndDownloadsLittleTwice(t *testing.T) {
	const files = 30_000
	for _, sc := range scenarios {
		for seed, shards := range []int{2, 4, 7, 16} {
			t.Run(fmt.Sprint(sc.name, " in ", shards), func(t *testing.T) {
				s := newSnapshot(uint64(seed))
				sc.build(s, files)
				r, err := simulate(s, shards)
				if err != nil {
					t.Fatal(err)
				}
				if r.download > 1.12 || r.written > 1.12 || r.files > 1.12 && len(s.ends) == files || r.repeated > 1.15 {
					t.Errorf("got %+v", r)
				}
			})
		}
	}
}

func TestEqualFilesAreSpreadAllTheSame(t *testing.T) {
	for _, size := range []int64{100, 300 * kib, 20 * mib} {
		s := newSnapshot(1)
		s.write(size, 1)
		s.endFile()
		for range 5000 {
			s.repeat(0, 0)
		}
		if r, err := simulate(s, 8); err != nil || r.files > 1.15 || r.written > 1.15 {
			t.Errorf("files of %d bytes: got %+v, %v", size, r, err)
		}
	}
}
