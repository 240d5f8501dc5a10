package bypass

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func create(t *testing.T, flags int) *os.File {
	t.Helper()
	file, err := os.OpenFile(filepath.Join(t.TempDir(), "file"), os.O_CREATE|flags, 0o600)
	testrepo.Must(t, err)
	t.Cleanup(func() { testrepo.Must(t, file.Close()) })
	if !fsops.Describe(int(file.Fd())).Direct {
		t.Skip("the temporary directory is not on ext4 or XFS")
	}
	return file
}

func assertHolds(t *testing.T, file *os.File, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(file.Name()); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the file's %d bytes differ from the %d written: %v", len(got), len(want), err)
	}
}

type piece struct{ from, to int }

// cut favours ends on and beside the borders of blocks.
func cut(random *rand.Rand, size int) (pieces []piece) {
	for from := 0; from < size; {
		to := from + 2*disk.Block + random.IntN(disk.LeastDirect<<random.IntN(4))
		if random.IntN(2) == 0 {
			to = to&^(disk.Block-1) + random.IntN(3) - 1
		}
		pieces, from = append(pieces, piece{from, min(to, size)}), to
	}
	return pieces
}

func TestBothWaysMixInOneFile(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 24 {
		want, file := testrepo.Noise(byte(round), 6<<20+random.IntN(2*disk.Block)), create(t, os.O_WRONLY)
		fd, pieces := int(file.Fd()), cut(random, len(want))
		if round%3 == 0 {
			testrepo.Must(t, fsops.FS{}.Preallocate(fd, 0, int64(len(want))))
		}
		if round%4 != 0 {
			random.Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
		}
		disks, wholeBlocks := [...]*Disk{cached: {mode: Never}, direct: {mode: Always}}, 0
		for _, p := range pieces {
			data := make([]byte, p.to-p.from+disk.Block+1)
			data = data[disk.Skew(data, int64(p.from))+random.IntN(2):][:p.to-p.from]
			copy(data, want[p.from:])
			w := way(min(random.IntN(4), 1))
			testrepo.Must(t, disks[w].WriteAt(fd, data, int64(p.from)))
			if w == direct && len(data) >= disk.LeastDirect {
				wholeBlocks += p.to/disk.Block - (p.from+disk.Block-1)/disk.Block
			}
			if random.IntN(8) == 0 { // A reader brings old pages into the cache.
				_, err := os.ReadFile(file.Name())
				testrepo.Must(t, err)
			}
		}
		disks[direct].Close()
		assertHolds(t, file, want)
		if got := disks[direct].Written(); got != int64(wholeBlocks*disk.Block) || disks[cached].Written() != 0 {
			t.Errorf("%d bytes went around the cache, want %d", got, wholeBlocks*disk.Block)
		}
	}
}

func TestAFileThatRefusesIsWrittenThroughTheCache(t *testing.T) {
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	testrepo.Must(t, err)
	d := &Disk{mode: Always}
	if err := errors.Join(d.WriteAt(int(null.Fd()), make([]byte, disk.LeastDirect), 1), null.Close()); err != nil || !d.refused.Load() || d.Written() != 0 {
		t.Errorf("refused: %v, with %d bytes written directly: %v", d.refused.Load(), d.Written(), err)
	}
}

func TestAFailedDirectWriteIsAnError(t *testing.T) {
	d := &Disk{mode: Always}
	defer d.Close()
	if err := d.WriteAt(int(create(t, os.O_RDONLY).Fd()), make([]byte, disk.LeastDirect), 0); !errors.Is(err, unix.EBADF) || d.Written() != 0 {
		t.Errorf("%d bytes count as written: %v", d.Written(), err)
	}
}

func TestWhichDisksAreWrittenDirectly(t *testing.T) {
	for _, c := range []struct {
		fit, spins  bool
		asked, want Mode
	}{{true, false, Auto, Auto}, {true, true, Auto, Never}, {true, true, Always, Always}, {false, false, Always, Never}, {true, false, Never, Never}} {
		if got := NewDisk(fsops.FS{}, fsops.FileSystem{Direct: c.fit}, c.spins, c.asked).mode; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestAStreamSharesItsPosition(t *testing.T) {
	want, file := testrepo.Noise(1, 8<<20), create(t, os.O_WRONLY)
	flags := func() int {
		flags, err := unix.FcntlInt(file.Fd(), unix.F_GETFL, 0)
		testrepo.Must(t, err)
		return flags
	}
	before, s := flags(), OpenStream(file, Always)
	for i, p := range cut(rand.New(rand.NewPCG(3, 4)), len(want)) {
		write := s.Write
		if i%3 == 0 {
			write = file.Write
		}
		n, err := write(want[p.from:p.to])
		if position, _ := s.Position(); err != nil || n != p.to-p.from || position != int64(p.to) {
			t.Fatalf("%v: wrote %d bytes, up to %d: %v", p, n, position, err)
		}
	}
	testrepo.Must(t, s.Close())
	if threads := runtime.GOMAXPROCS(0); threads != machine.Cores() {
		t.Errorf("%d threads are left for %d cores", threads, machine.Cores())
	}
	assertHolds(t, file, want)
	if s.Written() == 0 || flags() != before {
		t.Errorf("%d bytes went around the cache, and the flags from %#x to %#x", s.Written(), before, flags())
	}
	if _, err := s.Write(want); err == nil {
		t.Error("a closed stream takes data")
	}
}

func TestAStreamKeepsToHowItsFileWasOpened(t *testing.T) {
	for _, flags := range []int{os.O_RDONLY, os.O_WRONLY | os.O_APPEND, os.O_WRONLY | os.O_SYNC} {
		if OpenStream(create(t, flags), Always) != nil {
			t.Errorf("a file opened with %#x is written around", flags)
		}
	}
}
