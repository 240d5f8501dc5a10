package journal

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

var big, small = File{Inode: 1, Content: [16]byte{1}}, File{Inode: 2, Content: [16]byte{2}}

func at(sec int64) Stamp { return Stamp{Sec: sec} }

func checkpoint(t *testing.T, l *Log, during func()) {
	t.Helper()
	if err := l.Checkpoint(func() error { during(); return nil }); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, path string, file File, sec int64, want ...Range) {
	t.Helper()
	if got := Open(path).Durable(file, Stamp{Sec: sec}); !slices.Equal(got, want) {
		t.Errorf("inode %d at %d: %v, want %v", file.Inode, sec, got, want)
	}
}

func TestOnlyWhatWasSyncedAndIsUnchangedIsClaimed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "dir", "log")
	l := Open(path)
	defer l.Close()
	l.Whole(small, 1, Stamp{Sec: 10})
	for _, chunk := range []uint32{1, 0, 5} {
		l.Part(big, Range{chunk, chunk + 1}, at(11))
	}
	checkpoint(t, l, func() {
		expect(t, path, small, 10)
		l.Part(big, Range{2, 3}, at(12))
	})
	expect(t, path, small, 10, Range{0, 1})
	expect(t, path, small, 11)
	expect(t, path, File{Inode: small.Inode}, 10)
	expect(t, path, big, 12, Range{0, 2}, Range{5, 6})

	l.Part(big, Range{3, 4}, at(13))
	if l.Checkpoint(func() error { return errors.New("disk failed") }) == nil {
		t.Error("a failed sync went unnoticed")
	}
	expect(t, path, big, 13, Range{0, 2}, Range{5, 6})
	expect(t, path, big, 14)
}

func TestAnEarlierRunsClaimsDoNotGainNewStamps(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	for run := range uint32(2) {
		l := Open(path)
		if _, unfinished := l.Unfinished(); unfinished != (run > 0) {
			t.Errorf("run %d: unfinished is %v", run, unfinished)
		}
		l.Part(big, Range{run, run + 1}, at(int64(run)))
		checkpoint(t, l, func() {})
		l.Close()
	}
	expect(t, path, big, 1, Range{1, 2})
	Open(path).Remove()
	if _, err := os.Stat(path); err == nil {
		t.Error("the log is still there")
	}
}

func TestAReusedInodeInheritsNoClaims(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	l := Open(path)
	defer l.Close()
	l.Part(big, Range{0, 5}, at(1))
	checkpoint(t, l, func() {})
	l.Void(big)
	l.Part(big, Range{0, 1}, at(2))
	checkpoint(t, l, func() {})
	expect(t, path, big, 2)
}

// version1 is a log as the first release wrote it. Every later one must read it.
const version1 = "restic-rush recovery log 1\n" +
	"\x01\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00" +
	"\x03\x00\x00\x00\x00\x00\x00\x00\x04\x00\x00\x00\x05\x00\x00\x00\x06\x00\x00\x00\xe6\xad\x58\xfd"

func TestVersion1(t *testing.T) {
	want := record{big, Stamp{3, 4}, Range{5, 6}}
	if got := parse(bytes.NewReader([]byte(version1))); !slices.Equal(got, []record{want}) {
		t.Errorf("read %v", got)
	}
	for i := range len(version1) {
		spoilt := []byte(version1)
		spoilt[i] ^= 1
		if got := parse(bytes.NewReader(spoilt)); len(got) > 0 {
			t.Errorf("with byte %d spoilt: %v", i, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(version1))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, r := range parse(bytes.NewReader(data)) {
			if r.From >= r.To || !bytes.Contains(data, r.appendTo(nil)) {
				t.Errorf("made up %v", r)
			}
		}
	})
}
