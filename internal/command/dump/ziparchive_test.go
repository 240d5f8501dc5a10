package dump

import (
	"archive/zip"
	"bytes"
	"io"
	"strconv"
	"testing"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestAZipInPartsEqualsTheLibrarys(t *testing.T) {
	t.Parallel()
	const hasDescriptor = 8
	for _, c := range []struct {
		members int
		offset  uint64 // stands for a large first member
	}{{0, 0}, {1, 0}, {zipPartMembers, 0}, {zipPartMembers + 1, 0}, {170_000, 0}, {3 * zipPartMembers, 1<<32 - 300_000}} {
		fill := func(create func(*zip.FileHeader) (io.Writer, error)) {
			for i := range c.members {
				name := strconv.Itoa(i)
				w, err := create(&zip.FileHeader{Name: name, Flags: uint16(i%3/2) * hasDescriptor, CompressedSize64: uint64(len(name))})
				testrepo.Must(t, err)
				_, err = io.WriteString(w, name)
				testrepo.Must(t, err)
			}
		}
		var got, want bytes.Buffer
		library := zip.NewWriter(&want)
		library.SetOffset(int64(c.offset))
		fill(library.CreateRaw)
		testrepo.Must(t, library.Close())

		space := scratch.New(t.TempDir(), func(warning string) { t.Error(warning) })
		ours := newZipArchive(&got, space)
		ours.offset = c.offset
		ours.part.SetOffset(int64(c.offset))
		fill(ours.create)
		testrepo.Must(t, ours.close())
		space.Close()
		if !bytes.Equal(got.Bytes(), want.Bytes()) {
			t.Errorf("%+v: %d bytes that differ from the library's %d", c, got.Len(), want.Len())
		}
	}
}
