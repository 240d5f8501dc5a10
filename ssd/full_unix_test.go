//go:build unix

package ssd

import (
	"testing"

	"golang.org/x/sys/unix"
)

// A limit on file size makes writes fail part way, as a full disk does.
func TestFailingWritesOnlyWarn(t *testing.T) {
	var w warnings
	o := Options{Dir: t.TempDir(), Size: 1 << 30, Warn: w.add}
	wants := chunks(0, 100, 50<<10)
	var old unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &old))
	limit := old
	limit.Cur = 3 << 19
	check(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &limit))
	defer func() { check(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &old)) }()

	s := open(t, o)
	b := s.Expect(wants)
	consume(b, wants)
	for i, want := range wants {
		if b.Read(i, make([]byte, want.Stored)) == nil && !reads(b, i, want) {
			t.Errorf("chunk %d reads wrong", i)
		}
	}
	if _, err := b.Flush(); err == nil || b.Err() == nil || b.Admits(99) {
		t.Error("the batch hides that it has failed")
	}
	check(t, s.Close())
	if len(w.list) != 1 || w.count(cannotWrite) != 1 {
		t.Errorf("warnings: %q", w.list)
	}
	wantHits(t, o, wants, 21) // the first buffer was written whole
}
