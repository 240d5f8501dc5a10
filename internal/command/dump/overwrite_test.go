package dump

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// failingFile writes half of its nth write, and fails it.
type failingFile struct {
	*os.File
	nth int
}

func (f *failingFile) WriteAt(data []byte, offset int64) (int, error) {
	if f.nth--; f.nth != 0 {
		return f.File.WriteAt(data, offset)
	}
	n, err := f.File.WriteAt(data[:len(data)/2], offset)
	return n, errors.Join(err, syscall.ENOSPC)
}

func TestAFailedOverwriteLeavesTheEarlierContent(t *testing.T) {
	t.Parallel()
	open := func(content []byte) *os.File {
		path := filepath.Join(t.TempDir(), "file")
		testrepo.Must(t, os.WriteFile(path, content, 0o600))
		f, err := os.OpenFile(path, os.O_RDWR, 0)
		testrepo.Must(t, err)
		t.Cleanup(func() { testrepo.Must(t, f.Close()) })
		return f
	}
	short, long := testrepo.Noise(1, 2*exchangeSize+5), testrepo.Noise(2, 4*exchangeSize-7)
	for _, c := range [][2][]byte{{short, long}, {long, short}} {
		for nth, done := 1, false; !done; nth++ {
			file, want := &failingFile{open(c[0]), nth}, c[0]
			err := overwrite(file, file.File, open(c[1]))
			if done = file.nth > 0; done {
				want = c[1]
			}
			if got, _ := os.ReadFile(file.Name()); (err == nil) != done || !bytes.Equal(got, want) {
				t.Errorf("from %d to %d bytes, failing write %d: %d bytes, %v", len(c[0]), len(c[1]), nth, len(got), err)
			}
		}
	}
}
